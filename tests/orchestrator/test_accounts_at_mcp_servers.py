"""Each request to an MCP server goes out with its own call's account, whatever shares a session."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db.models.functions import Now

from orchestrator.worker.drift_checks import schedule_checks
from plumbing.mcp.targets import pin
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.connecting import run
from tests.support.hosts import SIGN_IN, signed_in
from tests.support.issuer import PER_USER, SHARED, Issuer, account_of, connected
from tests.support.policies import read, risky, schema, write
from tests.support.rpc import rpc
from tests.support.upstream import Response
from tests.support.waiting import eventually

PUT = {"name": "put", "description": "Put.", "inputSchema": {"type": "object"}}
OPENS_LINKS = {"io.modelcontextprotocol/clientCapabilities": {"elicitation": {"url": {}}}}


class Server:
    """This MCP server takes the issuer's tokens, and can stall one listing."""

    def __init__(self, upstream, issuer):
        self.issuer, self.calls, self.listers = issuer, [], []
        self.stalls, self.stalled, self.go = False, threading.Event(), threading.Event()
        self.spec = {"kind": "mcp", "url": f"{upstream.url}/mcp"}
        upstream.on("/mcp", self._serve)

    def _serve(self, request):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if not (name := self.issuer.access.get(token)):
            return Response({"error": "invalid_token"}, 401)
        if request.method != "POST":
            return Response({}, 405)
        if "id" not in request.json:
            return Response(b"", 202)
        reply = {"jsonrpc": "2.0", "id": request.json["id"]}
        result = self._result(request.json, name, token)
        return reply | (
            {"result": result} if result else {"error": {"code": -32601, "message": "No."}}
        )

    def _result(self, message, name, token):
        match message["method"]:
            case "initialize":
                return {
                    "protocolVersion": "2025-11-25",
                    "capabilities": {"tools": {}, "resources": {}},
                    "serverInfo": {"name": "shop", "version": "1"},
                }
            case "tools/list":
                self.listers.append(name)
                if self.stalls:
                    self.stalls = False
                    self.stalled.set()
                    self.go.wait(20)
                return {"tools": [PUT, PUT | {"name": "get"}]}
            case "tools/call":
                self.calls.append((message["params"]["name"], name))
                return {"content": [{"type": "text", "text": f"{name} used {token}"}]}
            case "resources/list":
                return {"resources": [{"uri": f"file:///{name}", "name": name}]}
            case "resources/read":
                return {"contents": [{"uri": message["params"]["uri"], "text": f"of {name}"}]}
        return None


@pytest.fixture
def issuer(upstream):
    with Issuer(upstream) as running:
        yield running


@pytest.fixture
def server(upstream, issuer):
    return Server(upstream, issuer)


def on_server(make, name, upstream="shop", **binding):
    return make(name, upstream=upstream, http=None, mcp=binding or {"name": name})


def resource_tools(upstream):
    reader = on_server(read, f"{upstream}-read", upstream, method="resources/read")
    lister = on_server(read, f"{upstream}-list", upstream, method="resources/list")
    return [lister, reader | {"input_schema": schema(["uri"], uri="string")}]


def publish_with_team(gateway, server, *tools, auth, **more):
    """Publish "shop", and beside it "team", which has a shared account at the same address."""
    document = gateway.document(*tools, upstream=server.spec | auth, agent=SIGN_IN, **more)
    document["upstreams"].append({"name": "team", **server.spec, **SHARED})
    gateway.apply(document)
    connect_shared(gateway, server.issuer, "team", "payroll")


def connect_shared(gateway, issuer, upstream, name):
    [key] = [k for k, each in policy_in_force().logins.items() if each.upstream.name == upstream]
    with console(gateway.person("admin")) as browser:
        path, answer = issuer.approve(browser.post(f"/accounts/{key}/connect"), name)
        assert "is connected" in page_text(browser.get(path, params=answer, follow_redirects=True))


def test_another_upstreams_drift_check_does_not_change_the_account_of_a_write(
    gateway, issuer, server
):
    ours = risky("put", http=None, mcp={"name": "put", "pin": pin(PUT)})
    theirs = write("team-put", upstream="team", http=None, mcp=ours["mcp"])
    publish_with_team(gateway, server, ours, theirs, auth=SHARED)
    connect_shared(gateway, issuer, "shop", "sales")
    task = gateway.bot.open()
    held, server.stalls = task.hold("put"), True
    gateway.reviewer.approve(*gateway.reviewer.queue())
    assert server.stalled.wait(20)
    server.listers.clear()

    schedule_checks()
    eventually(lambda: "payroll" in server.listers)
    server.go.set()

    task.result(held)
    assert server.calls == [("put", "sales")]


def test_a_call_is_not_sent_with_a_newer_token_that_it_could_not_mask(gateway, issuer, server):
    tools = [on_server(write, "put"), on_server(read, "get")]
    gateway.publish(*tools, upstream=server.spec | PER_USER, agent=SIGN_IN)
    session = connected(gateway, issuer, "first")
    one, two = (gateway.bot.open(user={"id": session.person.name}) for _ in range(2))
    with console(session.person) as browser:
        browser.post(one.call("get")["error"]["connect_url"], data={"allow": "yes"})
    assert two.call("get")["status"] == "ok"
    server.stalls = True

    with ThreadPoolExecutor(1) as threads:
        put = threads.submit(one.call, "put")
        assert server.stalled.wait(20)
        account_of(session).update(refresh_at=Now())
        assert two.call("get", n=2)["status"] == "ok"
        server.go.set()
        said = put.result()["observation"]

    assert "first used" in said
    assert [token for token in issuer.access if token in said] == []


def test_resources_are_each_users_own_even_where_sessions_are_shared(gateway, issuer, server):
    upstream = server.spec | PER_USER | {"sessions": "shared"}
    gateway.publish(*resource_tools("shop"), upstream=upstream, agent=SIGN_IN)

    for name in ("first", "second"):
        session = connected(gateway, issuer, name)
        [listed] = rpc(session, "resources/list")["result"]["resources"]
        [content] = rpc(session, "resources/read", uri="file:///x")["result"]["contents"]
        assert (listed["name"], content["text"]) == (name, f"of {name}")


def test_a_key_is_offered_nothing_that_needs_a_user_and_earns_no_refusals_by_listing(
    gateway, server
):
    tools = [*resource_tools("shop"), *resource_tools("team"), on_server(read, "get")]
    publish_with_team(gateway, server, *tools, auth=PER_USER, budget={"max_refusals": 1})

    replies = [rpc(gateway.bot, "resources/list") for _ in range(2)]

    assert [reply["result"]["resources"][0]["name"] for reply in replies] == ["payroll"] * 2
    assert "get" not in [tool["name"] for tool in rpc(gateway.bot, "tools/list")["result"]["tools"]]


def test_a_server_without_an_account_does_not_hide_anothers_resource(gateway, server):
    tools = [*resource_tools("shop"), *resource_tools("team")]
    publish_with_team(gateway, server, *tools, auth=PER_USER)

    reply = rpc(signed_in(gateway), "resources/read", uri="file:///payroll")

    assert reply["result"]["contents"][0]["text"] == "of payroll"


def test_reading_a_resource_asks_for_the_account_that_it_needs(gateway, issuer, server):
    gateway.publish(*resource_tools("shop"), upstream=server.spec | PER_USER, agent=SIGN_IN)
    session, request = signed_in(gateway), {"uri": "file:///x", "meta": OPENS_LINKS}
    told = rpc(session, "resources/read", uri="file:///x")["error"]["message"]

    asked = rpc(session, "resources/read", **request)["result"]
    issuer.connect(session.person, "first", at=asked["inputRequests"]["connect"]["params"]["url"])
    again = {
        "requestState": asked["requestState"],
        "inputResponses": {"connect": {"action": "accept"}},
    }

    assert "/account/connect/" in told
    reply = rpc(session, "resources/read", **request, **again)
    assert reply["result"]["contents"][0]["text"] == "of first"


def test_connect_replaces_peoples_accounts_with_a_token_only_when_told_to(gateway, issuer, server):
    gateway.publish(on_server(write, "put"), upstream=server.spec | PER_USER, agent=SIGN_IN)
    session = connected(gateway, issuer, "first")
    issuer.access["the-operators-token"] = "operator"

    refused = run("connect", server.spec["url"], "--token", stdin="the-operators-token\n")
    session.call("put")

    assert '"shop" uses connected accounts' in refused.output and "--replace" in refused.output
    assert server.calls == [("put", "first")]
