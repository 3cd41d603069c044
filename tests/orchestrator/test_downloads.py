"""A download reaches the agent as its exact bytes, or as text that has been sanitised."""

import base64

from tests.support.clients import outcome
from tests.support.policies import read
from tests.support.upstream import Response

DATA = bytes(range(1, 256))


def download(gateway, body, label, status=200):
    gateway.upstream.on("/get", Response(body, status, {"Content-Type": label}))
    return gateway.task(read()).call("get")


def test_a_format_that_we_do_not_know_keeps_its_bytes(gateway):
    [block] = download(gateway, DATA, "application/vnd.apache.parquet")["content"]
    assert base64.b64decode(block["resource"]["blob"]) == DATA


def test_text_under_a_binary_label_is_sanitised(gateway):
    result = download(gateway, b"<svg>AKIA" + b"Q7" * 8 + b"</svg>\r\n", "image/svg+xml")
    assert result["data"] == "<svg>[secret]</svg>\r\n"


def test_a_binary_error_is_described(gateway):
    result = download(gateway, DATA, "application/x-protobuf", 400)
    assert outcome(result) == "TOOL_ERROR"
    assert "[255 bytes of application/x-protobuf, not shown]" in result["observation"]
