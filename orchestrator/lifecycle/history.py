"""Reading what the gate needs to know of earlier calls: their results, and the cache.

The cache is no separate store. It is the rows of earlier reads, found by a key.
"""

from datetime import timedelta
from typing import Any

from orchestrator.codes import Effect
from orchestrator.gate import History
from orchestrator.gate.evidence import Evidence
from orchestrator.lifecycle.change import Change
from orchestrator.models import Call, Halt, Kind, ScopeGeneration, State
from plumbing import jsontext
from plumbing.db.sql import execute
from plumbing.jsontext import parse_if_json
from registry.policy.compiled import Tool
from registry.upstreams.drift import has_drifted
from registry.versions import policy_version

_NEXT_GENERATION = f"""
    INSERT INTO {ScopeGeneration._meta.db_table} AS known VALUES (%s, 1)
    ON CONFLICT (scope) DO UPDATE SET generation = known.generation + 1
"""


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


def cache_key(change: Change, tool: Tool, call: Call) -> str:
    """Blank for a tool that is not cached, and for a call that is no longer what it signed."""
    if not tool.spec.cache_ttl_s or call.unedited is not None:
        return ""
    task = change.task
    generation = ScopeGeneration.objects.filter(scope=tool.scope).values_list("generation").first()
    parts = [task.agent, task.user_id, task.user_role, change.policy.version, call.signature]
    return jsontext.digest([*parts, generation])


def cached_call(change: Change, tool: Tool, key: str) -> Call | None:
    if not key:
        return None
    fresh_since = change.now - timedelta(seconds=tool.spec.cache_ttl_s)
    earlier = Call.objects.filter(cache_key=key, started_at__gt=fresh_since).exclude(cache_key="")
    return earlier.order_by("-started_at").first()


def note_write(change: Change, call: Call, effect: Effect) -> None:
    """After a write, reads may rightly return something new."""
    change.task.writes_done += effect == Effect.DONE
    scope = policy_version(call.policy_version).tools[call.tool].scope
    if effect != Effect.NONE and scope in change.policy.cached_scopes:
        execute(_NEXT_GENERATION, [scope])
