"""Reading what the gate needs to know of earlier calls: their results, and the cache.

The cache is no separate store. It is the rows of earlier reads, found by a key.
"""

from typing import Any

from orchestrator.gate import History
from orchestrator.gate.earlier_results import Evidence
from orchestrator.lifecycle.cache import cache_key, cached_call
from orchestrator.lifecycle.task_transaction import Change
from orchestrator.models import Call, Halt, Kind, State
from plumbing.jsontext import parse_if_json
from registry.policy.compiled import Tool
from registry.upstreams.drift import has_drifted


def before_running(change: Change, tool: Tool | None, call: Call) -> History:
    if tool is None:
        return History()
    cached = cached_call(change, tool, cache_key(change, tool, call)) is not None
    return History(
        cached=cached,
        drifted=has_drifted(tool),
        halted=is_halted(change, tool),
        possible_duplicate=call.duplicate_of_id is not None,
        evidence={d.tool: _evidence(change, d.tool) for d in tool.depends_on},
        awaited=frozenset(o.tool for o in map(change.call, call.waits_for) if o.is_open),
    )


def is_halted(change: Change, tool: Tool) -> bool:
    return not Halt.targets_over(change.task.agent, tool).isdisjoint(change.halts)


def _evidence(change: Change, tool_name: str) -> Evidence:
    if tool_name not in change.evidence:
        succeeded = change.task.calls.filter(tool=tool_name, state=State.SUCCEEDED, kind=Kind.PLAIN)
        stored = succeeded.values_list("data", "full_result")
        change.evidence[tool_name] = Evidence([as_evidence(*each) for each in stored])
    return change.evidence[tool_name]


def as_evidence(data: Any, full_result: Any) -> Any:
    result = data if full_result is None else full_result
    return parse_if_json(result) if isinstance(result, str) else result
