"""Load the gate's `History` for a call: earlier results, totals, halts, drift and the cache."""

from functools import partial
from typing import Any

from orchestrator.gate import History
from orchestrator.gate.earlier_results import EarlierResults
from orchestrator.gate.grounding import origins_of
from orchestrator.gate.origins import Origins
from orchestrator.lifecycle.cache import cache_key, cached_call
from orchestrator.lifecycle.task_accounts import first_missing
from orchestrator.lifecycle.task_results import sources_in
from orchestrator.lifecycle.task_transaction import TaskTransaction
from orchestrator.models import Call, Halt, Kind, State
from plumbing.jsontext import parse_if_json
from registry.policy.compiled import Tool
from registry.upstreams.drift import has_drifted


def for_call(txn: TaskTransaction, tool: Tool | None, call: Call) -> History:
    if tool is None:
        return History()
    cached = cached_call(txn, tool, cache_key(txn, tool, call)) is not None
    missing = first_missing(txn.policy, txn.task, tool)
    return History(
        unconnected=missing.upstream.name if missing else "",
        cached=cached,
        drifted=has_drifted(tool),
        halted=is_halted(txn, tool),
        possible_duplicate=call.duplicate_of_id is not None,
        earlier_results={d.tool: _earlier_results(txn, d.tool) for d in tool.depends_on},
        awaited=frozenset(o.tool for o in map(txn.call, call.waits_for) if o.is_open),
        standing=partial(txn.limits.standing, call),
        origins=origins(txn) if tool.spec.grounded_arguments else None,
    )


def origins(txn: TaskTransaction) -> Origins | None:
    """Return what can ground a value. Once a task is untrusted, no result adds to that."""
    if txn.origins is None and (txn.task.cleared_at or not txn.task.trusted):
        results = sources_in(txn.task.calls.filter(grounds=True))
        txn.origins = origins_of(txn.task.state(), results)
    return txn.origins


def is_halted(txn: TaskTransaction, tool: Tool) -> bool:
    return not Halt.targets_over(txn.task.agent, tool).isdisjoint(txn.halts)


def _earlier_results(txn: TaskTransaction, tool_name: str) -> EarlierResults:
    if tool_name not in txn.earlier_results:
        succeeded = txn.task.calls.filter(tool=tool_name, state=State.SUCCEEDED, kind=Kind.PLAIN)
        stored = succeeded.values_list("data", "full_result")
        txn.earlier_results[tool_name] = EarlierResults([whole_result(*each) for each in stored])
    return txn.earlier_results[tool_name]


def whole_result(data: Any, full_result: Any) -> Any:
    result = data if full_result is None else full_result
    return parse_if_json(result) if isinstance(result, str) else result
