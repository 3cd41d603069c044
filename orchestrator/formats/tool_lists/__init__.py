"""Build the list of tools that a task may call, ready to hand to a provider."""

from dataclasses import dataclass
from typing import Any

from orchestrator import built_in_tools
from orchestrator.formats import FORMATS
from orchestrator.formats.tool_lists import ranking
from orchestrator.formats.tool_lists.listed_tools import as_mcp, listed_tools_of
from orchestrator.formats.tool_lists.strict_mode import made_strict
from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from plumbing import jsontext
from registry.policy.compiled import Policy, Tool

LIST_FORMATS = [*FORMATS, "mcp"]
DEFAULT_CONTEXT_TOKENS = 128_000
_CHARS_PER_TOKEN = 4
# A status holds up to this many tools and this share of the context.
_FOOTPRINTS = [("fine", 15, 0.05), ("watch", 20, 0.10)]


@dataclass(frozen=True)
class ListOptions:
    format: str = "native"
    strict: bool = False
    cache_control: bool = False
    context: int = DEFAULT_CONTEXT_TOKENS


def tool_list(policy: Policy, task: TaskState, wanted: ListOptions) -> dict[str, Any]:
    listed_tools = [listed for tool in _shown(policy, task) for listed in listed_tools_of(tool)]
    if wanted.strict:
        listed_tools = made_strict(listed_tools, wanted.format)
    tools = (
        list(map(as_mcp, listed_tools))
        if wanted.format == "mcp"
        else FORMATS[wanted.format].write_tool_list(listed_tools)
    )
    if wanted.cache_control and tools:
        # Anthropic caches everything up to the tool that carries the mark.
        tools[-1]["cache_control"] = {"type": "ephemeral"}
    tokens = len(jsontext.dumps(tools)) // _CHARS_PER_TOKEN
    return {"tools": tools, "footprint": footprint(len(listed_tools), tokens, wanted.context)}


def footprint(tools: int, tokens: int, context: int) -> dict[str, Any]:
    share = tokens / context
    status = next(
        (name for name, most, part in _FOOTPRINTS if tools <= most and share <= part), "over"
    )
    return {
        "tools": tools,
        "tokens": tokens,
        "context": context,
        "share": round(share, 4),
        "status": status,
    }


def _shown(policy: Policy, task: TaskState) -> list[Tool]:
    if not (tools := permitted_tools(policy, task)):
        return []
    most = policy.task_types[task.type].max_tools
    if most is not None and len(tools) > most:
        best = [tool for _, tool in ranking.ranked(tools, task.goal)[:most]]
        tools = [*best, built_in_tools.FIND_TOOLS, built_in_tools.CALL_TOOL]
    return [*tools, built_in_tools.READ_RESULT, built_in_tools.WAIT]
