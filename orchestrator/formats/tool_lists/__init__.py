"""Build the list of tools that a task may call, ready to hand to a provider."""

from dataclasses import dataclass
from typing import Any

from orchestrator.formats import FORMATS
from orchestrator.formats.tool_lists.listed_tools import listed_tools_of
from orchestrator.formats.tool_lists.mcp_tools import as_mcp
from orchestrator.formats.tool_lists.shortlist import shortlist
from orchestrator.formats.tool_lists.strict_mode import made_strict
from orchestrator.gate import TaskState
from plumbing import jsontext
from registry.policy.compiled import Policy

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
    most = FORMATS[wanted.format].max_tools if wanted.format in FORMATS else None
    listed_tools = [
        listed
        for tool in shortlist(policy, task, most=most)
        for listed in listed_tools_of(tool, wanted.format)
    ]
    if wanted.strict:
        listed_tools = made_strict(listed_tools, wanted.format)
    tools = (
        [as_mcp(listed, policy.tools.get(listed.name)) for listed in listed_tools]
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
