"""List a server's tools, whatever small faults its list has."""

import json
from typing import Any

import mcp
from mcp.client import MCPMessage, SendNext

MAX_TOOLS = 5000
_AS_LISTED = "callwarden/definition"


async def tolerate_odd_tools(message: MCPMessage[Any], call_next: SendNext) -> dict[str, Any]:
    """Hide the tools' definitions from the SDK, which refuses a whole list for one odd tool."""
    result = await call_next(message)
    if message.method != "tools/list" or not isinstance(result.get("tools"), list):
        return result
    named = [t for t in result["tools"] if isinstance(t, dict) and isinstance(t.get("name"), str)]
    return result | {"tools": list(map(_stand_in, named))}


def _stand_in(tool: dict[str, Any]) -> dict[str, Any]:
    schema = tool.get("inputSchema")
    # The SDK needs the schema only to know which arguments it must repeat in headers.
    needed = schema if isinstance(schema, dict) and "x-mcp-header" in json.dumps(schema) else {}
    given = {key: value for key, value in tool.items() if value is not None}
    return {
        "name": tool["name"],
        "inputSchema": needed | {"type": "object"},
        "_meta": {_AS_LISTED: given},
    }


async def all_tools(client: mcp.Client) -> list[dict[str, Any]]:
    """Return each tool's definition as the server wrote it."""
    tools: dict[str, dict[str, Any]] = {}
    cursor: str | None = None
    cursors: set[str] = set()
    while len(tools) <= MAX_TOOLS and len(cursors) < MAX_TOOLS:
        try:
            page = await client.list_tools(cursor=cursor)
        except mcp.MCPError as error:
            # A server may offer only resources.
            if error.code == mcp.types.METHOD_NOT_FOUND and not client.server_capabilities.tools:
                return []
            raise
        new = {t.name: t.meta[_AS_LISTED] for t in page.tools if t.meta and t.name not in tools}
        tools |= new
        # An empty cursor is a cursor. Some servers name a next page for ever, with nothing new.
        cursor = page.next_cursor
        if cursor is None or (not new and (page.tools or cursor in cursors)):
            return list(tools.values())
        cursors.add(cursor)
    raise ValueError(f"The server's list does not end within {MAX_TOOLS:,} tools or pages.")
