"""MCP servers that bend the protocol work, and an error names its real cause."""

import itertools
import json
import queue
import threading

import pytest

from plumbing.errors import Problem
from registry.models import Tool
from registry.publishing import policy_actions
from registry.upstreams.credentials import set_credential
from tests import stdio_commands
from tests.ports import free_port
from tests.support import mcp_server
from tests.support.clients import call, outcome
from tests.support.gateway import ACTOR
from tests.support.mcp_upstreams import asked, imported, sample_folder, serve_legacy
from tests.support.rpc import post_rpc
from tests.support.upstream import Raw, Response
from tests.support.waiting import eventually

EVENTS = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: close\r\n\r\n"


def serve(upstream, change, path="/mcp"):
    """Serve the sample tools. `change(request, reply)` may return another answer."""

    def handle(request):
        if request.method != "POST":
            return Response(status=405)
        if "id" not in request.json:
            return Response(b"", 202)
        reply = mcp_server.answer(request.json, "Counts.")
        return change(request, reply) or reply

    upstream.on(path, handle)
    return f"{upstream.url}{path}"


def listing(*pages):
    """Return a change that lists these pages in turn, for ever."""
    turns = itertools.cycle(pages)
    return lambda request, reply: (
        request.json["method"] == "tools/list" and reply | {"result": next(turns)}
    )


def tool(name, **more):
    return {"name": name, "inputSchema": {"type": "object"}, **more}


def serve_sse(upstream, *refusals):
    """Speak only HTTP+SSE, at a path that does not say so. The first calls get the `refusals`."""
    streams, refusals = [], list(refusals)

    def events(number):
        yield EVENTS + f"event: endpoint\ndata: /messages?session={number}\n\n".encode()
        while not upstream.closing.is_set():
            try:
                yield f"event: message\ndata: {streams[number].get(timeout=0.1)}\n\n".encode()
            except queue.Empty:
                yield b": waiting\n\n"

    def connect(request):
        if request.method != "GET":
            return Response(status=405)
        streams.append(queue.Queue())
        return Raw(events(len(streams) - 1))

    def take(request):
        stream = streams[int(request.query["session"][0])]
        if request.json["method"] == "tools/call" and refusals:
            return refusals.pop(0)
        if b'"number"' in request.body:
            stream.put(mcp_server.echo_number(request.body.decode()))
        elif "id" in request.json:
            stream.put(json.dumps(mcp_server.answer(request.json, "Counts.")))
        return Response(b"", 202)

    upstream.on("/tools", connect)
    upstream.on("/messages", take)
    return f"{upstream.url}/tools"


@pytest.mark.parametrize("status", [301, 307, 308])
@pytest.mark.parametrize("host", ["", "https://127.0.0.1"])
def test_a_redirect_on_the_same_host_is_followed(gateway, upstream, status, host):
    serve(upstream, lambda *_: None, "/mcp/")
    upstream.on("/mcp", Response(b"", status, {"Location": f"{host}/mcp/"}))
    assert outcome(imported(gateway, url=f"{upstream.url}/mcp").call("save")) == "ok"
    assert [r.json["method"] for r in upstream.sent_to("/mcp/") if r.json].count("tools/call") == 1


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (
            Response(b"", 307, {"Location": "http://localhost:9/mcp?k=1"}),
            "to http://localhost:9/mcp. ",
        ),
        (Response(b"", 302, {"Location": "/mcp"}), "redirects to /mcp"),
        (Response("Who?", 401), "HTTP 401"),
        (Response("What?", 404), "HTTP 404"),
        (Response(b"<html>", headers={"Content-Type": "text/html"}), "text/html"),
    ],
)
def test_an_import_says_why_it_could_not_connect(gateway, upstream, answer, cause):
    upstream.on("/mcp", answer)
    with pytest.raises(Problem, match=cause):
        imported(gateway, url=f"{upstream.url}/mcp")
    assert len(upstream.requests) < 10


def test_an_import_says_that_nothing_listens(gateway):
    with pytest.raises(Problem, match="refused"):
        imported(gateway, url=f"http://127.0.0.1:{free_port()}/mcp")


@pytest.mark.parametrize(
    ("refusal", "code", "sends"),
    [
        (None, "ok", 1),
        (429, "ok", 2),
        (401, "UPSTREAM_AUTH", 1),
        (500, "OUTCOME_UNKNOWN", 1),
        (400, "TOOL_ERROR", 1),
        (404, "UNAVAILABLE", 1),
    ],
)
def test_a_server_that_speaks_only_sse_works(gateway, upstream, refusal, code, sends):
    task = imported(gateway, url=serve_sse(upstream, *[Response("No.", refusal)] * bool(refusal)))
    assert outcome(task.call("save")) == code
    assert [r.json["method"] for r in upstream.sent_to("/messages")].count("tools/call") == sends
    again = task.call("save", again=True)
    assert outcome(again) == "ok"
    assert again["flags"] == []


def test_odd_tools_do_not_spoil_a_list(gateway, upstream):
    odd = [
        {"name": "empty", "inputSchema": {}},
        {"name": "bare"},
        tool("nulls", description=None, annotations=None, outputSchema=None),
        tool("hinted", annotations={"readOnlyHint": "yes", "destructiveHint": "no"}),
        {"description": "It has no name."},
        tool("research", execution={"taskSupport": "required"}),
    ]
    task = imported(gateway, url=serve(upstream, listing({"tools": odd})))
    names = {"empty", "bare", "nulls", "hinted"}
    assert set(Tool.objects.values_list("name", flat=True)) == names
    assert {outcome(task.call(name)) for name in names} == {"ok"}
    assert post_rpc(gateway.bot, "tools/list").json()["result"]["tools"]


@pytest.mark.parametrize(
    "pages",
    [
        [{"tools": [tool("a"), tool("b")], "nextCursor": "same"}],
        [{"tools": [tool("a")], "nextCursor": "1"}, {"tools": [tool("b")], "nextCursor": "1"}],
        [{"tools": [], "nextCursor": "1"}, {"tools": [tool("a"), tool("b")], "nextCursor": ""}],
    ],
)
def test_a_list_that_goes_round_is_read_once(gateway, upstream, pages):
    imported(gateway, url=serve(upstream, listing(*pages)))
    assert sorted(Tool.objects.values_list("name", flat=True)) == ["a", "b"]
    assert len(asked(upstream, "tools/list")) <= 8


class Stateful:
    """This gives out session ids, and answers `status` to one that it has forgotten."""

    def __init__(self, status):
        self.status, self.known, self.numbers, self.is_down = (
            status,
            set(),
            itertools.count(),
            False,
        )

    def __call__(self, request, reply):
        if self.is_down:
            return Response("Down.", 503)
        if request.json["method"] == "initialize":
            self.known.add(session := str(next(self.numbers)))
            return Response(reply, headers={"Mcp-Session-Id": session})
        if request.headers["Mcp-Session-Id"] not in self.known:
            error = {"code": -32000, "message": "No valid session ID provided"}
            return Response({"jsonrpc": "2.0", "id": None, "error": error}, self.status)
        return None


@pytest.mark.parametrize("status", [400, 404])
@pytest.mark.parametrize("name", ["count", "save"])
def test_a_forgotten_session_is_replaced(gateway, upstream, status, name):
    server = Stateful(status)
    task = imported(gateway, url=serve(upstream, server))
    assert task.call(name, n=1)["flags"] == []
    server.known.clear()
    result = task.call(name, n=2)
    assert outcome(result) == "ok"
    assert result["flags"] == ["session_replaced"]
    taken = [
        r for r in asked(upstream, "tools/call") if r.headers["Mcp-Session-Id"] in server.known
    ]
    assert len(taken) == 1


def test_a_session_outlives_an_outage_and_a_new_token(gateway, upstream):
    server, tokens = Stateful(404), itertools.count()
    upstream.on("/token", lambda _: {"access_token": f"token-{next(tokens)}", "expires_in": 0})
    set_credential("client", url=upstream.url, value="the-client-secret", actor=ACTOR)
    client = {"token_url": f"{upstream.url}/token", "client_id": "us"}
    auth = {"oauth": client | {"client_secret": {"secret": "client"}}}
    task = imported(gateway, url=serve(upstream, server), auth=auth)
    assert outcome(task.call("save", n=1)) == "ok"
    server.is_down = True
    assert task.call("save", n=2)["effect"] == "none"
    server.is_down = False
    assert task.call("save", n=3)["flags"] == []
    first, second = (request.headers for request in asked(upstream, "tools/call"))
    assert first["Mcp-Session-Id"] == second["Mcp-Session-Id"]
    assert first["Authorization"] != second["Authorization"]


def test_a_cookie_stays_with_its_user(gateway, upstream):
    def sign_in(request, reply):
        is_call = request.json["method"] == "tools/call"
        return is_call and Response(reply, headers={"Set-Cookie": "signed=in"})

    task = imported(gateway, url=serve(upstream, sign_in))
    for each in (task, task, gateway.agent("bot").open()):
        each.call("reply")
    cookies = [request.headers["Cookie"] for request in asked(upstream, "tools/call")]
    assert cookies == [None, "signed=in", None]


def test_a_tool_that_needs_mcp_tasks_is_not_sent(gateway, upstream):
    definition = tool("research")
    task = imported(gateway, url=serve(upstream, listing({"tools": [definition]})))
    definition["execution"] = {"taskSupport": "required"}
    result = task.call("research")
    assert "runs only as an MCP task" in result["observation"]
    assert result["effect"] == "none"
    assert not asked(upstream, "tools/call")


@pytest.mark.parametrize(
    "arguments",
    [
        {"ask": "elicitation"},
        {"ask": "sampling", "result": {"isError": True, "content": []}},
        {"error": {"code": -32042, "message": "Open this."}},
        {
            "error": {
                "code": -32021,
                "message": "No.",
                "data": {"requiredCapabilities": {"sampling": {}}},
            }
        },
    ],
)
def test_a_request_for_input_is_refused_and_named(gateway, arguments):
    sample_folder(gateway.stack)
    task = imported(gateway, command=stdio_commands.sample(gateway.stack.data_dir))
    assert "by elicitation or sampling" in task.call("reply", **arguments)["observation"]


@pytest.mark.parametrize("transport", ["stdio", "json", "events", "sse"])
def test_numbers_keep_their_digits_both_ways(gateway, upstream, transport):
    def echo(request, reply):
        if b'"number"' not in request.body:
            return None
        text = mcp_server.echo_number(request.body.decode()).encode()
        return (
            Raw([EVENTS, b"data: " + text[:90], text[90:] + b"\r\n\r\n"])
            if transport == "events"
            else Response(text)
        )

    sample_folder(gateway.stack)
    address = {
        "stdio": lambda: {"command": stdio_commands.sample(gateway.stack.data_dir)},
        "sse": lambda: {"url": serve_sse(upstream)},
    }.get(transport, lambda: {"url": serve(upstream, echo)})()
    imported(gateway, **address)
    for number in ("0.1234567890123456789012", "10.10", str(2**200)):
        # A request for progress takes the answer through the SDK.
        for meta in ({}, {"progressToken": 1}):
            params = {"name": "reply", "arguments": {"number": None}, "_meta": meta}
            message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
            raw = json.dumps(message).replace("null", number)
            text = post_rpc(gateway.bot, "tools/call", revision="2025-11-25", raw=raw).text
            assert f'"is":{number}}}' in text.replace(" ", "")
            assert f"\\n{number}\\n" in text


def test_a_write_to_a_server_that_has_gone_had_no_effect(gateway, upstream):
    task = imported(gateway, url=serve_legacy(upstream))
    task.call("save")
    upstream.on("/mcp", Raw([]))
    result = task.call("save", n=2)
    assert outcome(result) == "UNAVAILABLE"
    assert result["effect"] == "none"
    assert (
        "closed the connection"
        in gateway.auditor.events(call=result["call"])[-1]["detail"]["cause"]
    )


def test_a_write_whose_session_ends_under_it_is_not_sent_again(gateway, upstream):
    server = Stateful(404)

    def forget_at_a_call(request, reply):
        if request.json["method"] == "tools/call":
            server.known.clear()
        return server(request, reply)

    result = imported(gateway, url=serve(upstream, forget_at_a_call)).call("save")
    assert "its session had ended" in result["observation"]
    assert result["effect"] == "none"
    assert len(asked(upstream, "tools/call")) == 1


def test_a_failed_listing_does_not_end_a_running_write(gateway, upstream):
    release = threading.Event()

    def busy(request, reply):
        if request.json["method"] == "tools/call":
            release.wait(60)
        elif asked(upstream, "tools/call") and not release.is_set():
            return Response("Busy.", 500)
        return None

    task = imported(gateway, url=serve(upstream, busy))
    turn = task.turn(call("save"), wait=0)
    eventually(lambda: asked(upstream, "tools/call"))
    assert gateway.bot.open().call("save")["effect"] == "none"
    release.set()
    assert outcome(task.result(turn)) == "ok"


def test_a_cached_read_stays_with_its_session(gateway, upstream):
    imported(gateway, url=serve_legacy(upstream))
    Tool.objects.filter(name="reply").update(cache_ttl_s=60)
    policy_actions.publish(actor=ACTOR)
    agents = [gateway.bot, gateway.bot, gateway.agent("bot")]
    assert [agent.open().call("reply")["flags"] for agent in agents] == [[], ["cached"], []]


def test_a_complaint_about_our_credential_does_not_put_it_in_a_message(gateway, upstream):
    def complain(request, reply):
        error = {"code": -32001, "message": f"Bad {request.headers['Authorization']}" + "!" * 9000}
        return {"jsonrpc": "2.0", "id": reply["id"], "error": error}

    auth = {"bearer": {"env": "CALLWARDEN_SECRET_FROM_ENV"}}
    with pytest.raises(Problem, match="Bad Bearer …!") as raised:
        imported(gateway, url=serve(upstream, complain), auth=auth)
    assert len(str(raised.value)) < 600


@pytest.mark.parametrize(
    "result",
    [
        {"content": [{"type": "text", "text": text} for text in ("Took 3 ms", '{"ok": false}')]},
        {"content": [], "structuredContent": {"ok": False, "n": 10**1001}},
    ],
)
def test_a_failure_is_found_in_any_part_of_a_result(gateway, upstream, result):
    url = serve_legacy(upstream, lambda its_id: {"jsonrpc": "2.0", "id": its_id, "result": result})
    task = imported(gateway, url=url, failure_when="result.ok == false")
    assert outcome(task.call("save")) == "TOOL_ERROR"
