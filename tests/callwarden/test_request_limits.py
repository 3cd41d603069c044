"""Each limit on requests holds exactly where the manual puts it."""

import json
import re
import socket

import pytest
from django.urls import reverse

from registry.models import Upstream
from tests.support.browser import console
from tests.support.clients import call, ok, outcomes, problem
from tests.support.policies import contract, read, write

KIB, MIB = 1024, 1024 * 1024
_POST = b"POST /api/v1/tasks HTTP/1.1\r\nHost: localhost\r\n"
# Each of these is answered 401, and leaves the connection open.
EARLIER = {
    "nothing": b"",
    "no body": _POST + b"\r\n",
    "a body": _POST + b"Content-Length: 6\r\n\r\n\r\n\r\n{}",
    "chunks": _POST + b"Transfer-Encoding: chunked\r\n\r\n4\r\n\r\n\r\n\r\n0\r\nA: b\r\n\r\n",
}


def head(size):
    start = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nX-Long: "
    return start.ljust(size - 4, b"x") + b"\r\n\r\n"


def statuses(connection):
    answers = b""
    try:
        while data := connection.recv(65_536):
            answers += data
    except ConnectionResetError:
        pass
    return [int(status) for status in re.findall(rb"HTTP/1\.1 (\d{3}) ", answers)]


def connect(stack):
    connection = socket.create_connection(("127.0.0.1", stack.port), timeout=60)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


@pytest.mark.parametrize("earlier", EARLIER)
@pytest.mark.parametrize(("size", "status"), [(64 * KIB, 200), (64 * KIB + 1, 400), (70_000, 400)])
def test_the_limit_on_headers_is_exact_wherever_a_read_ends(stack, earlier, size, status):
    before = EARLIER[earlier]
    data = before + head(size)
    near_the_first_end = range(max(1, len(before) - 5), len(before) + 3)
    for cut in [0, *near_the_first_end, 30_000, *range(len(before) + 64 * KIB - 4, len(data))[:4]]:
        with connect(stack) as connection:
            connection.sendall(data[:cut])
            # Another answer shows that the server has read the first part.
            stack.http.get("/healthz")
            connection.sendall(data[cut:])
            assert statuses(connection) == [*[401] * bool(before), status], cut


def test_the_headers_of_a_kept_connection_are_not_added_up(stack):
    for _ in range(4):
        assert stack.http.get("/healthz", headers={"X-Long": "x" * 60_000}).status_code == 200
    refused = stack.http.get("/healthz", headers={"X-Long": "x" * 70_000})
    assert (refused.status_code, refused.text) == (400, "The headers are longer than 65,536 bytes.")


def test_the_body_of_a_request_to_upgrade_is_not_read_as_a_request(stack):
    inner = EARLIER["no body"]
    upgrade = b"Connection: upgrade, close\r\nUpgrade: h2c\r\nContent-Length: %d\r\n\r\n" % len(
        inner
    )
    with connect(stack) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n" + upgrade + inner)
        assert statuses(connection) == [200]


@pytest.mark.parametrize("sent_as", [bytes, lambda body: iter([body])], ids=["whole", "chunked"])
def test_a_body_may_have_4_mib(gateway, sent_as):
    gateway.publish(read())
    body = b'{"type": "support"}'
    ok(gateway.bot.post("/tasks", raw=sent_as(body.rjust(4 * MIB))), 201)
    assert "4,194,304" in problem(
        gateway.bot.post("/tasks", raw=sent_as(body.rjust(4 * MIB + 1))), 413
    )


@pytest.mark.parametrize(
    ("field", "limit", "sized"),
    [
        ("goal", 20_000, lambda size: "請" * size),
        ("attributes", 16_000, lambda size: {"a": "請" * (size - len('{"a": ""}'))}),
    ],
)
def test_the_texts_of_a_task(gateway, field, limit, sized):
    gateway.publish(read())
    gateway.bot.open(**{field: sized(limit)})
    refused = gateway.bot.post("/tasks", {"type": "support", field: sized(limit + 1)})
    assert str(limit) in problem(refused, 400).replace(",", "")


def test_an_idempotency_key_may_have_255_characters(gateway):
    task = gateway.task(read())
    assert outcomes(task.turn(call("get"), headers={"Idempotency-Key": "k" * 255})) == ["ok"]
    body, headers = {"calls": [call("get")]}, {"Idempotency-Key": "k" * 256}
    assert "255" in problem(task.agent.post(task.turns, body, headers=headers), 400)


def test_a_turn_may_have_256_calls(gateway):
    task = gateway.task(read())
    assert len(task.turn(*[call("none")] * 256)["results"]) == 256
    assert "256" in problem(task.agent.post(task.turns, {"calls": [call("none")] * 257}), 400)


def test_a_turn_may_have_2000_calls_and_items(gateway):
    tool = write(input_schema={"type": "object"}, **contract(batch={"max_items": 100}))
    task = gateway.task(tool, rules=[{"name": "none", "when": "true", "effect": "deny"}])
    batches = [call("put_batch", items=[{}] * 99)] * 20
    assert len(task.turn(*batches)["results"]) == 20
    too_many = {"calls": [*batches, call("put")]}
    assert "2,000" in problem(task.agent.post(task.turns, too_many), 400)


def test_a_text_may_have_1000_broken_calls(gateway):
    task, piece = gateway.task(read()), "x = [a(b=1)]\n"
    task.turn(format="text", message=piece * 1000)
    too_many = {"format": "text", "message": piece * 1001}
    assert "1,000" in problem(task.agent.post(task.turns, too_many), 400)


@pytest.mark.parametrize(("marks", "expected"), [(99_999, "ok"), (100_000, "INVALID_ARGUMENTS")])
def test_a_call_after_too_many_quotation_marks_counts_as_quoted(gateway, marks, expected):
    task = gateway.task(read())
    message = 'A 5" nail. ' * marks + "\n<function=get></function>"
    assert outcomes(task.turn(format="text", message=message)) == [expected]


def test_an_uploaded_file_may_have_32_mib(gateway):
    gateway.publish(read())
    tools = json.dumps([{"name": "found", "description": "A.", "input_schema": {"type": "object"}}])
    form = {"upstream": Upstream.objects.get(name="shop").pk}

    def upload(size):
        with console(gateway.governor) as client:
            page = client.post(
                reverse("import"), data=form, files={"file": tools.ljust(size).encode()}
            )
        return page.status_code, "33,554,432 bytes" in page.text

    assert upload(32 * MIB) == (200, False)
    assert upload(32 * MIB + 1) == (200, True)
    assert upload(33 * MIB) == (413, True)
