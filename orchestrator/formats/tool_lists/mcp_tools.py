"""Describe a tool to an MCP host."""

from typing import Any

from orchestrator.formats import ListedTool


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
