"""Search a task's tools, as `callwarden_find_tools` does."""

from typing import Any

from orchestrator.formats import FORMATS
from orchestrator.formats.tool_lists.listed_tools import listed_tools_of
from orchestrator.formats.tool_lists.ranking import ranked
from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from registry.policy.compiled import Policy

_TOOLS_FOUND = 5


def find_tools(policy: Policy, task: TaskState, query: str) -> list[dict[str, Any]]:
    """Describe the permitted tools that match a query best."""
    best = [tool for score, tool in ranked(permitted_tools(policy, task), query) if score]
    return FORMATS["text"].write_tool_list(
        [listed for tool in best[:_TOOLS_FOUND] for listed in listed_tools_of(tool)]
    )
