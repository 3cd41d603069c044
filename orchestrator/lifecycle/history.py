"""Reading what the gate needs to know of earlier calls: their results, and the cache.

The cache is no separate store. It is the rows of earlier reads, found by a key.
"""

from datetime import timedelta
from typing import Any

from orchestrator.codes import Effect
from orchestrator.executors.bodies import parse_if_json
from orchestrator.gate import History
from orchestrator.lifecycle.change import Change
from orchestrator.models import Call, Kind, ScopeGeneration, State
from plumbing import jsontext
from plumbing.sql import execute
from registry.policy.compiled import Tool
from registry.published import policy_version

_NEXT_GENERATION = f"""
    INSERT INTO {ScopeGeneration._meta.db_table} AS known VALUES (%s, 1)
    ON CONFLICT (scope) DO UPDATE SET generation = known.generation + 1
"""


def before_running(change: Change, tool: Tool | None, call: Call) -> History:
    if tool is None:
        return History()
    cached = cached_call(change, tool, cache_key(change, tool, call)) is not None
    return History(cached=cached, results=prerequisite_results(change, tool))


def prerequisite_results(change: Change, tool: Tool) -> dict[str, list[Any]]:
    results: dict[str, list[Any]] = {dependency.tool: [] for dependency in tool.depends_on}
    if results:
        succeeded = Call.objects.filter(
            task=change.task, tool__in=results, state=State.SUCCEEDED, kind=Kind.PLAIN
        )
        for name, data, full in succeeded.values_list("tool", "data", "full_result"):
            result = data if full is None else full
            results[name].append(parse_if_json(result) if isinstance(result, str) else result)
    return results


def cache_key(change: Change, tool: Tool, call: Call) -> str:
    """Blank for a tool that is not cached."""
    if not tool.spec.cache_ttl_s:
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
