"""An MCP server's resources are permitted, sanitised and recorded like any other read."""

import pytest

from registry.importers import import_actions, live
from registry.models import Tool
from registry.publishing import policy_actions
from tests.support import mcp_server
from tests.support.gateway import ACTOR
from tests.support.policies import policy, rule
from tests.support.rpc import rpc
from tests.support.upstream import Response

TOKEN = "ghp_" + "a1B2c3D4e5F6g7H8i9J0" * 2
SERVERS = {
    "wiki": {"wiki://home": "Welcome.", "wiki://keys": f"Use {TOKEN}", "file:///a": "From wiki."},
    "disk": {"file:///b": "From disk.", "file:///long": "words " * 1000},
}


def serve(upstream, name):
    """Serve only resources, one to a page."""
    uris = list(SERVERS[name])

    def handle(request):
        if request.method != "POST" or "id" not in request.json:
            return Response(b"", 202 if request.method == "POST" else 405)
        reply, params = mcp_server.answer(request.json, ""), request.json.get("params", {})
        empty = {"jsonrpc": "2.0", "id": reply["id"]}
        match request.json["method"]:
            case "initialize":
                reply["result"]["capabilities"] = {"resources": {}}
            case "tools/list":
                return empty | {"error": {"code": -32601, "message": "No tools."}}
            case "resources/list":
                page = int(params.get("cursor", 0))
                more = {"nextCursor": str(page + 1)} if page + 1 < len(uris) else {}
                return empty | {
                    "result": {"resources": [{"uri": uris[page], "name": name}], **more}
                }
            case "resources/read" if (uri := params["uri"]) in uris:
                return empty | {"result": {"contents": [{"uri": uri, "text": SERVERS[name][uri]}]}}
            case "resources/read":
                return empty | {"error": {"code": -32002, "message": "Resource not found"}}
        return reply

    upstream.on(f"/{name}", handle)
    return {"name": name, "kind": "mcp", "url": f"{upstream.url}/{name}"}


@pytest.fixture
def publish(gateway, upstream):
    def with_scopes(*scopes, **more):
        document = policy("", permissions=[{"role": "*", "scopes": list(scopes)}], **more)
        gateway.apply(document | {"upstreams": [serve(upstream, name) for name in SERVERS]})
        for name in SERVERS:
            row = import_actions.find_upstream(name)
            import_actions.import_tools(
                row, live.list_upstream_tools(row, actor=ACTOR), actor=ACTOR
            )
        Tool.objects.update(timeout_s=30)
        Tool.objects.filter(mcp_method="resources/read").update(max_result_chars=2500)
        policy_actions.publish(actor=ACTOR)
        upstream.requests.clear()

    return with_scopes


def read(gateway, uri, **options):
    return rpc(gateway.bot, "resources/read", uri=uri, **options)


def all_uris(gateway):
    uris, cursor = [], {}
    while cursor is not None:
        page = rpc(gateway.bot, "resources/list", **cursor)["result"]
        uris += [each["uri"] for each in page["resources"]]
        cursor = {"cursor": page["nextCursor"]} if "nextCursor" in page else None
    return sorted(uris)


def reads(upstream):
    asked = [r for r in upstream.requests if r.json and r.json["method"] == "resources/read"]
    return [request.path for request in asked]


def test_the_resources_of_permitted_servers_are_listed_and_read(gateway, upstream, publish):
    publish("read:*")
    everything = {uri: text for texts in SERVERS.values() for uri, text in texts.items()}
    assert all_uris(gateway) == sorted(everything)
    for uri in ("wiki://home", "file:///a", "file:///b"):
        assert read(gateway, uri)["result"]["contents"] == [{"uri": uri, "text": everything[uri]}]
    assert reads(upstream)[0] == "/wiki"
    assert rpc(gateway.bot, "resources/templates/list")["result"]["resourceTemplates"] == []
    names = [tool["name"] for tool in rpc(gateway.bot, "tools/list")["result"]["tools"]]
    assert all(name.startswith("callwarden_") for name in names)


def test_a_read_is_cleaned_cut_and_recorded(gateway, publish):
    publish("read:*")
    result = read(gateway, "wiki://keys")["result"]
    assert result["contents"][0]["text"] == "Use [secret]"
    assert "in place of credentials" in result["contents"][1]["text"]
    events = gateway.auditor.events(call=result["_meta"]["callwarden/result"]["call"])
    assert events[0]["detail"]["arguments"] == {"uri": "wiki://keys"}
    assert events[-1]["kind"] == "call.succeeded"

    start, notes = read(gateway, "file:///long")["result"]["contents"]
    assert "[truncated at the limit of 2500" in start["text"]
    assert "callwarden_read_result reads on" in notes["text"]


def test_scopes_and_rules_hold_for_resources(gateway, upstream, publish):
    closed = rule("closed", 'args.uri.endsWith("long")', tools=["*.read_resource"])
    publish("read:disk", rules=[closed])
    assert all_uris(gateway) == sorted(SERVERS["disk"])
    assert "PERMISSION_DENIED" in read(gateway, "wiki://home")["error"]["message"]
    assert gateway.auditor.events(tool="wiki.read_resource")[-1]["kind"] == "call.refused"
    assert "POLICY_DENIED" in read(gateway, "file:///long")["error"]["message"]
    assert reads(upstream) == []


@pytest.mark.parametrize(("revision", "code"), [("2026-07-28", -32602), ("2025-11-25", -32002)])
def test_a_missing_resource_is_an_error(gateway, publish, revision, code):
    publish("read:*")
    for uri, said in [("wiki://gone", "Resource not found"), ("other://a", "No server")]:
        error = read(gateway, uri, revision=revision)["error"]
        assert error["code"] == code
        assert said in error["message"]


def test_a_server_that_is_down_is_named_and_the_others_are_listed(gateway, upstream, publish):
    publish("read:*")
    upstream.on("/wiki", Response("Down.", 503))
    page = rpc(gateway.bot, "resources/list")["result"]
    assert [each["name"] for each in page["resources"]] == ["disk"]
    assert "UNAVAILABLE" in page["_meta"]["callwarden/unlisted"][0]
    assert rpc(gateway.bot, "resources/list", cursor="nonsense")["error"]["code"] == -32602


def test_a_policy_without_resource_tools_offers_none(gateway):
    gateway.publish()
    assert all_uris(gateway) == []


def test_a_change_to_a_list_is_named(gateway, publish, monkeypatch):
    monkeypatch.setitem(SERVERS, "disk", {f"file:///{TOKEN}": ""})
    publish("read:disk")
    page = rpc(gateway.bot, "resources/list")["result"]
    assert TOKEN not in str(page)
    assert "in place of credentials" in page["_meta"]["callwarden/notes"][0]


def test_a_server_that_fails_is_not_said_to_lack_the_resource(gateway, upstream, publish):
    publish("read:*")
    upstream.on("/wiki", Response("Oops.", 500))
    assert read(gateway, "file:///a")["error"]["code"] == -32603
