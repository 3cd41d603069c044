"""Describe a tool to an MCP host."""

from typing import Any

from orchestrator.formats import ListedTool
from orchestrator.formats.tool_lists.output_schemas import listed_output_schema
from registry.policy.bindings import HOST_HINTS, McpSpec
from registry.policy.compiled import Tool


def as_mcp(listed: ListedTool, tool: Tool | None) -> dict[str, Any]:
    """Return the list's entry. `tool` is None for a batch form or a built-in tool."""
    entry = {
        "name": listed.wire_name,
        "description": listed.description,
        "inputSchema": listed.schema,
    }
    mcp = (tool and tool.spec.mcp) or McpSpec()
    if mcp.title:
        entry["title"] = mcp.title
    if tool and (schema := listed_output_schema(tool)):
        entry["outputSchema"] = schema
    hints = {k: v for k, v in mcp.annotations.items() if isinstance(v, HOST_HINTS.get(k, ()))}
    # Whether it only reads, and may be repeated, is for the policy to say.
    own = {"readOnlyHint": listed.operation == "read", "idempotentHint": listed.idempotent}
    return entry | {"annotations": hints | own}
