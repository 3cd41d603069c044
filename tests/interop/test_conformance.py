"""The gateway passes the official MCP conformance suite, and schemathesis finds no error."""

import base64
import contextlib
import http.client
import json
import re
import subprocess

import pytest

from tests.stdio_commands import BIN, NODE_MODULES
from tests.support.mcp_server import PIXEL
from tests.support.policies import read, risky
from tests.support.upstream import Response, text

BOTH_ERAS = [
    "tools-list",
    "tools-call-simple-text",
    "tools-call-image",
    "tools-call-error",
    "tools-call-with-progress",
    "dns-rebinding-protection",
]
SCENARIOS = [
    *(("2025-11-25", name) for name in [*BOTH_ERAS, "server-initialize", "ping"]),
    *(("2026-07-28", name) for name in [*BOTH_ERAS, "http-header-validation"]),
]


def with_key(gateway):
    """Add a key to each request and pass it on, since the suite cannot send one."""

    def forward(request):
        headers = [*request.headers.items(), ("Authorization", f"Bearer {key}")]
        # By hand, because an HTTP library would refuse or repair some of the suite's headers.
        connection = http.client.HTTPConnection("127.0.0.1", gateway.stack.port)
        with contextlib.closing(connection):
            connection.putrequest(request.method, "/mcp", skip_host=True, skip_accept_encoding=True)
            for name, value in headers:
                connection.putheader(name, value)
            connection.endheaders(request.body)
            reply = connection.getresponse()
            return Response(
                reply.read(), reply.status, {"Content-Type": reply.getheader("Content-Type", "")}
            )

    key = gateway.bot.key
    gateway.upstream.on("/mcp", forward)
    return f"{gateway.upstream.url}/mcp"


@pytest.mark.parametrize(("revision", "scenario"), SCENARIOS)
def test_mcp_conformance(gateway, upstream, tmp_path, revision, scenario):
    gateway.publish(
        *map(
            read,
            [
                "test_simple_text",
                "test_image_content",
                "test_error_handling",
                "test_tool_with_progress",
            ],
        )
    )
    upstream.on("/test_simple_text", text("This is a simple text response for testing."))
    upstream.on(
        "/test_image_content",
        Response(base64.b64decode(PIXEL), headers={"Content-Type": "image/png"}),
    )
    upstream.on(
        "/test_error_handling", text("This tool intentionally returns an error for testing", 400)
    )
    [node] = NODE_MODULES.glob("node-*/bin/node")
    command = [node, NODE_MODULES / ".bin/conformance", "server", "--url", with_key(gateway)]
    done = subprocess.run(
        [*command, "--scenario", scenario, "--spec-version", revision],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"Passed: [1-9]", done.stdout), done.stdout


@pytest.mark.parametrize("caller", ["agent", "person"])
def test_schemathesis_finds_no_server_error(gateway, tmp_path, caller):
    task = gateway.task(read(), risky())
    turn = task.hold()
    key = (gateway.bot if caller == "agent" else gateway.person("reviewer", "auditor")).key
    # Real ids, or nearly every request would end at 404.
    ids = {
        "path.task_id": task.id,
        "path.turn_id": turn["id"],
        "path.call_id": turn["results"][0]["call"],
        "query.wait": 0,
    }
    settings = "[parameters]\n" + "".join(
        f'"{name}" = {json.dumps(value)}\n' for name, value in ids.items()
    )
    (tmp_path / "schemathesis.toml").write_text(settings)
    command = [
        BIN.parent / "schemathesis/bin/schemathesis",
        "run",
        f"{gateway.url}/api/v1/openapi.json",
        "-H",
        f"Authorization: Bearer {key}",
    ]
    command += [
        "--checks",
        "not_a_server_error,response_schema_conformance,status_code_conformance,content_type_conformance",
    ]
    command += [
        "--phases",
        "coverage,fuzzing",
        "--max-examples",
        "40",
        "--seed",
        "1",
        "--exclude-operation-id",
        "close_task",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
