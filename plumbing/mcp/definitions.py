"""Read what a server's definition of a tool says about how it must be called."""

from typing import Any


def needs_tasks(definition: dict[str, Any]) -> bool:
    """Say whether the tool runs only as an MCP task, which the gateway does not start."""
    execution = definition.get("execution")
    return isinstance(execution, dict) and execution.get("taskSupport") == "required"
