"""Every tool of real MCP servers gives the same result through `/mcp` as it does directly."""

import base64
import contextlib
import json
import re

import pytest

from tests import stdio_commands
from tests.interop import differential_steps
from tests.support.mcp_clients import through, with_python, with_typescript
from tests.support.real_servers import behind_the_gate, everything_over

# The first shows the server's environment, and the second may fetch a URL.
NEVER_CALLED = {"get-env", "gzip-file-as-resource"}
NEEDS_TASKS = {"simulate-research-query"}
# Each server, its transport, and the number of tools that are compared. The manual gives the sum.
SERVERS = [
    ("everything", "stdio", 10),
    ("everything", "streamableHttp", 10),
    ("everything", "sse", 10),
    ("filesystem", "stdio", 14),
    ("memory", "stdio", 9),
    ("git", "stdio", 12),
    ("time", "stdio", 2),
    ("playwright", "stdio", 25),
]
# These differ between two direct runs too: times, new hashes and session ids.
VARYING = re.compile(
    r"\d{4}-\d\d-\d\dT[\d:.-]{8,12}Z?|\d\d?:\d\d:\d\d(?:.?[AP]M)?"
    r"|(?<=with hash )\w{40}|(?<=session )[\w-]+"
)
ENCLOSED = re.compile(r"(?s)<(tool_result_\w+)>\n(.*)\n</\1>")


def steady(value):
    """Return a value without what varies from run to run."""
    if isinstance(value, dict):
        if value.get("uri", "").startswith("demo://") and "blob" in value:
            value = value | {"blob": base64.b64decode(value["blob"]).decode()}
        return {key: steady(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(steady, value))
    return VARYING.sub("…", value) if isinstance(value, str) else value


def said(result):
    """Return what a server said, without the protocol's own bookkeeping."""
    bookkeeping = ("_meta", "resultType", "ttlMs", "cacheScope")
    kept = {key: value for key, value in result.items() if key not in bookkeeping}
    return steady({"isError": False} | kept)


def without_tags(result):
    """Take off the one difference that the default policy asks for, and an error's first line."""
    for block in result.get("content", []):
        if block["type"] == "text":
            text = block["text"]
            enclosed = ENCLOSED.fullmatch(text.partition("\n")[2] if result["isError"] else text)
            assert enclosed, text
            block["text"] = enclosed[2]
    return result


def described(tool):
    hints = tool.get("annotations", {})
    schema = {key: value for key, value in tool["inputSchema"].items() if key != "x-orchestration"}
    return {
        "texts": [tool.get("title"), tool["description"].strip()],
        "schemas": [schema, tool.get("outputSchema")],
        "hints": [hints.get(key) for key in ("title", "destructiveHint", "openWorldHint")],
        "reads": hints.get("readOnlyHint", False),
    }


@contextlib.contextmanager
def address_of(name, transport, data_dir):
    if transport == "stdio":
        yield {"command": getattr(stdio_commands, name)(data_dir)}
    else:
        with everything_over(transport) as url:
            yield {"url": url}


@pytest.mark.parametrize(("name", "transport", "count"), SERVERS)
def test_a_tool_answers_the_same_through_the_gateway(gateway, upstream, name, transport, count):
    data_dir = gateway.stack.data_dir

    def run(client, server):
        steps = getattr(differential_steps, name)(data_dir, upstream)
        listing, *results = client(server, [("tools/list", {}), *steps])
        return {tool["name"]: tool for tool in listing["tools"]}, steps, results

    getattr(differential_steps, name)(data_dir, upstream)
    with address_of(name, transport, data_dir) as address:
        # Only approval and the guard against resends are switched off. The rest is as imported.
        report = behind_the_gate(gateway, address, {"risk": "low", "resend_window_s": 0})
        for client in (with_typescript, with_python):
            variables = stdio_commands.environment(data_dir) | {"PLAYWRIGHT_MCP_ISOLATED": "true"}
            direct = address | {"env": variables}
            tools, steps, expected = run(client, direct)
            listed, _, results = run(client, through(gateway.agent("bot")))

            for step, theirs, ours in zip(steps, expected, results, strict=True):
                assert said(without_tags(ours)) == said(theirs), step
            worked = {
                step for (step, _), r in zip(steps, results, strict=True) if not r.get("isError")
            }
            compared = tools.keys() - NEVER_CALLED - NEEDS_TASKS
            assert compared - worked == set(), json.dumps(results)[:5000]
            assert len(compared) == count
            for tool in compared:
                assert described(listed[tool]) == described(tools[tool]), tool
            for tool in tools.keys() & NEEDS_TASKS:
                assert tool not in listed
                assert f"Left out {tool}: It runs only as an MCP task" in report
