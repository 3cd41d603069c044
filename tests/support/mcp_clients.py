"""These helpers run a list of requests with the official MCP clients.

A `server` has a `command` and its `env`, or a `url` and its `headers`. A step is a method or a
tool's name, with its arguments. Both clients raise if a result does not fit a listed schema.
"""

import json
import os
import subprocess
from pathlib import Path

import httpx2
import mcp
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client

from tests.stdio_commands import NODE_MODULES
from tests.support.rpc import in_thread


def through(agent):
    """Return the server that is the gateway's `/mcp`, for this agent."""
    return {"url": f"{agent.stack.url}/mcp", "headers": {"Authorization": f"Bearer {agent.key}"}}


def with_typescript(server, steps):
    done = subprocess.run(
        ["node", "--input-type=module"],
        input=Path(__file__).with_name("mcp_client.mjs").read_text(),
        env=os.environ | {"PLAN": json.dumps({"server": server, "steps": steps})},
        cwd=NODE_MODULES.parent,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def with_python(server, steps):
    async def run():
        async with (
            httpx2.AsyncClient(headers=server.get("headers"), timeout=90, trust_env=False) as http,
            mcp.Client(_transport(server, http), cache=None) as client,
        ):
            results = [await _step(client, name, arguments) for name, arguments in steps]
        return [each.model_dump(mode="json", by_alias=True, exclude_none=True) for each in results]

    return in_thread(run())


def _transport(server, http):
    if "command" in server:
        command, *arguments = server["command"]
        return mcp.StdioServerParameters(
            command=command, args=arguments, env=server["env"], cwd="/"
        )
    if server["url"].endswith("/sse"):
        return sse_client(server["url"])
    return streamable_http_client(server["url"], http_client=http)


def _step(client, name, arguments):
    methods = {
        "tools/list": client.list_tools,
        "resources/list": client.list_resources,
        "resources/templates/list": client.list_resource_templates,
        "resources/read": client.read_resource,
    }
    return methods[name](**arguments) if name in methods else client.call_tool(name, arguments)
