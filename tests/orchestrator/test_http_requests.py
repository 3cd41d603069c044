"""A call becomes the HTTP request that its tool describes, and can reach nothing else."""

import base64
from email import message_from_bytes

from tests.support.clients import call, outcome, outcomes
from tests.support.mcp_server import PIXEL
from tests.support.policies import at, posting, read, write
from tests.support.upstream import Response, Upstream


def test_arguments_go_to_the_path_and_then_the_query_or_the_body(gateway, upstream):
    task = gateway.task(
        read(**at("GET", "/orders/{id}")),
        write(**at("PUT", "/orders/{id}/note")),
        upstream={"url": f"{upstream.url}/v2/"},
    )
    task.call("get", id="#W 1/2?x", tags=["a&b", 2], paid=True, none=None)
    result = task.call("put", id=7, note="é")
    got, put = upstream.requests
    assert got.target == "/v2/orders/%23W%201%2F2%3Fx?tags=a%26b&tags=2&paid=true"
    assert (put.method, put.target, put.json) == ("PUT", "/v2/orders/7/note", {"note": "é"})
    assert got.headers["Idempotency-Key"] is None
    assert put.headers["Idempotency-Key"] == result["call"]
    assert result["effect"] == "done"


def test_arguments_go_where_the_tool_says(gateway, upstream):
    parameters = {
        "tags": {"in": "query", "style": "comma"},
        "filter": {"in": "query", "style": "deep"},
        "trace": {"in": "header", "name": "X-Trace"},
        "session": {"in": "cookie"},
    }
    task = gateway.task(
        posting("tags filter trace session note ids", parameters=parameters, body="form")
    )
    task.call(
        "put", tags=["a", "b"], filter={"x": 1}, trace=7, session="a;b", note="é &", ids=[1, 2]
    )
    [request] = upstream.requests
    assert request.query == {"tags": ["a,b"], "filter[x]": ["1"]}
    assert (request.headers["X-Trace"], request.headers["Cookie"]) == ("7", "session=a%3Bb")
    assert request.body == b"note=%C3%A9+%26&ids=1&ids=2"
    assert outcome(task.call("put", trace="a\r\nX-Evil: 1")) == "INVALID_ARGUMENTS"


def test_a_multipart_body_carries_files(gateway, upstream):
    task = gateway.task(posting("photo note", body="multipart", files=["photo"]))
    task.call("put", photo=f"data:image/png;base64,{PIXEL}", note="hello")
    [request] = upstream.requests
    head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
    photo, note = message_from_bytes(head + request.body).get_payload()
    assert photo.get_content_type() == "image/png"
    assert photo.get_payload(decode=True) == base64.b64decode(PIXEL)
    assert note.get_filename() is None
    assert note.get_payload() == "hello"


def test_an_argument_cannot_change_the_host_or_add_a_header(gateway, upstream):
    task = gateway.task(read(**at("GET", "/{id}")))
    with Upstream() as elsewhere:
        for value in [elsewhere.url, elsewhere.url[6:], f"@{elsewhere.url[7:]}", "a\r\nX-Evil: 1"]:
            assert outcome(task.call("get", id=value)) == "ok"
        assert elsewhere.requests == []
    assert [request.headers["X-Evil"] for request in upstream.requests] == [None] * 4


def test_a_read_follows_redirects_only_on_its_own_origin(gateway, upstream):
    task = gateway.task(read("moved"), read("away"), read("loop"))
    with Upstream() as elsewhere:
        for path, to in [("/moved", "/new"), ("/away", elsewhere.url), ("/loop", "/loop")]:
            upstream.on(path, Response(status=307, headers={"Location": to}))
        turn = task.turn(call("moved", n=1), call("away"), call("loop"))
        assert outcomes(turn) == ["ok", "TOOL_ERROR", "TOOL_ERROR"]
        assert turn["results"][0]["data"] == {"echo": {"n": 1}}
        assert elsewhere.requests == []


def test_a_cookie_argument_is_sent_beside_a_credential_in_a_cookie(gateway, upstream, stack):
    stack.cli("secret", "login", "--url", upstream.url, stdin="sid=ours")
    auth = {"header": {"name": "Cookie", "value": {"secret": "login"}}}
    parameters = {"sid": {"in": "cookie"}, "theme": {"in": "cookie"}}
    task = gateway.task(posting("sid theme", parameters=parameters), upstream={"auth": auth})
    task.call("put", sid="theirs", theme="dark")
    assert upstream.requests[0].headers.get_all("Cookie") == ["sid=ours; theme=dark"]


def test_the_gate_knows_the_style_of_a_path_and_the_form_of_a_file(gateway, upstream):
    placed = {"ids": {"in": "path", "style": "label"}}
    task = gateway.task(
        posting(
            "ids photo", path="/put/{ids}", parameters=placed, body="multipart", files=["photo"]
        )
    )
    assert outcome(task.call("put", ids=["a", "b"])) == "ok"
    assert outcome(task.call("put", ids="/a")) == "INVALID_ARGUMENTS"
    assert outcome(task.call("put", ids=1, photo="data:image/png;base64,a")) == "INVALID_ARGUMENTS"
    assert [request.path for request in upstream.requests] == ["/put/.a,b"]
