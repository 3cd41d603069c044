"""Define the tools that the gateway answers itself, such as `callwarden_wait`."""

from typing import Any

from registry.policy.compiled import Tool
from registry.policy.spec import ToolSpec, UpstreamSpec

_GATEWAY = UpstreamSpec(name="callwarden", kind="python")
_CALL_ID = {"type": "string", "description": "The call's id, as its observation gave it."}
MAX_WAIT_S = 50


def _tool(name: str, description: str, required: list[str], /, **properties: Any) -> Tool:
    schema = {"type": "object", "required": required, "properties": properties}
    spec = ToolSpec(
        name=name,
        description=description,
        upstream=_GATEWAY.name,
        input_schema=schema,
        operation="read",
        # Another tool's arguments may hold its secrets, so no message may quote them.
        secret_arguments=["arguments"] if "arguments" in properties else [],
    )
    return Tool(spec, _GATEWAY, [])


FIND_TOOLS = _tool(
    "callwarden_find_tools",
    "Search for further tools that this task may use, and get their schemas.",
    ["query"],
    query={"type": "string", "maxLength": 1000, "description": "What you need to do."},
)
CALL_TOOL = _tool(
    "callwarden_call_tool",
    "Call a tool that callwarden_find_tools found.",
    ["name"],
    name={"type": "string"},
    arguments={"type": "object", "additionalProperties": True},
)
READ_RESULT = _tool(
    "callwarden_read_result",
    "Read on in a result that was truncated.",
    ["call"],
    call=_CALL_ID,
    offset={"type": "integer", "minimum": 0, "description": "The character to start at."},
)
WAIT = _tool(
    "callwarden_wait",
    "Wait for a pending call, and get its result. This never runs the call again.",
    ["call"],
    call=_CALL_ID,
    seconds={
        "type": "number",
        "minimum": 0,
        "maximum": MAX_WAIT_S,
        "description": "Over MCP: how long.",
    },
)
BUILT_IN = {tool.name: tool for tool in (FIND_TOOLS, CALL_TOOL, READ_RESULT, WAIT)}
