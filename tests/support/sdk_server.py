"""This MCP server is written with the official SDK, as a team would write one.

Its tools do their work by posting to the HTTP service at the address that they are given, so a test
reads the real effect there. It serves HTTP on the port that is its argument, or else stdio.
"""

import json
import sys
from typing import Any

import httpx2
from mcp import MCPError
from mcp.server.mcpserver import MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import ToolAnnotations

server = MCPServer("ledger", log_level="CRITICAL")
http = httpx2.AsyncClient(trust_env=False)


@server.tool()
async def post(to: str, n: int) -> dict[str, Any]:
    """Pass a number on."""
    return (await http.post(to, json={"n": n})).json()


@server.tool()
async def charge(to: str, n: int, then_raise: int | None = None) -> str:
    """Charge a card, and perhaps fail afterwards: with this JSON-RPC code, or for 0 as a tool."""
    await http.post(to, json={"n": n})
    if then_raise is None:
        return "Charged."
    raise MCPError(then_raise, "No receipt.") if then_raise else ToolError("No receipt.")


@server.tool(annotations=ToolAnnotations(read_only_hint=True))
async def look(at: str) -> str:
    """Give a record as JSON text."""
    return json.dumps((await http.get(at)).json())


if __name__ == "__main__":
    if sys.argv[1:]:
        server.run("streamable-http", port=int(sys.argv[1]))
    else:
        server.run()
