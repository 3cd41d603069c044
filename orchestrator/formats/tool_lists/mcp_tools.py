"""Describe a tool to an MCP host."""

from typing import Any

from orchestrator.formats import ListedTool
from orchestrator.formats.tool_lists.output_schemas import listed_output_schema
from registry.policy.compiled import Tool

_HINTS = {"title": str, "destructiveHint": bool, "openWorldHint": bool}


def as_mcp(tool: ListedTool) -> dict[str, Any]:
    return {
        "name": tool.wire_name,
        "description": tool.description,
        "inputSchema": tool.schema,
        "annotations": {
            "readOnlyHint": tool.operation == "read",
            "idempotentHint": tool.idempotent,
        },
    }


def with_details(entry: dict[str, Any], tool: Tool | None) -> dict[str, Any]:
    """Add the title, hints and output schema. Batch forms and built-in tools have none."""
    if tool is None:
        return entry
    if schema := listed_output_schema(tool):
        entry = entry | {"outputSchema": schema}
    if not (mcp := tool.spec.mcp):
        return entry
    # Whether it only reads, and may be repeated, is for the policy to say.
    hints = {k: v for k, v in mcp.annotations.items() if isinstance(v, _HINTS.get(k, ()))}
    title = {"title": mcp.title} if mcp.title else {}
    return entry | title | {"annotations": hints | entry["annotations"]}
