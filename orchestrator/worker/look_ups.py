"""Have a call's target read before the call is decided, and again before it is sent.

A claim asks for the reading and steps back. The preview job stores it, and sends the call's job
again. So no transaction is open while the upstream answers.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.utils import timezone

from orchestrator.codes import Code, Failure
from orchestrator.executors import Attempt
from orchestrator.gate import Decision, Target
from orchestrator.gate.facts import UNREADABLE_TARGET, CallFacts
from orchestrator.gate.rules import shadow_effects
from orchestrator.lifecycle import TaskTransaction, targets, transitions
from orchestrator.lifecycle.arguments import real_arguments
from orchestrator.models import Call, Kind, LookUp, State
from orchestrator.results.sanitising.truncation import pruned
from orchestrator.worker import capacity, parking
from orchestrator.worker.target_reads import Reading
from plumbing import jsontext
from registry.policy.compiled import Policy, Tool

MAX_TARGET_CHARS = 250_000
# A reading counts for this long, since its call must still reach a worker. It counts for less if
# the call then had to wait for room.
FRESH_FOR, _FRESH_IF_PARKED = timedelta(seconds=30), timedelta(seconds=5)
_SHOWN_CHARS = 4000
_TRY_LATER = "Try again later, or tell the user."
_SAME_TARGET = (
    "An earlier item of this batch acts on the same thing, and the policy has to check each call "
    "after the one before has run. This item was not run. Send it by itself."
)


@dataclass(frozen=True)
class Finding:
    """A finding is a reading as the gate takes it, with what staff are shown of it."""

    target: Target
    shown: Any = None
    error: str = ""
    attempt: Attempt | None = None

    @classmethod
    def of(cls, tool: Tool, reader: Tool, reading: Reading) -> "Finding":
        if failure := reading.failure:
            return cls.of_failure(reader, failure, reading.attempt)
        assert reading.attempt
        value = _as_json(reading.attempt.body)
        flaw = jsontext.find_flaw(value, allow_nul=True)
        if not flaw and (reading.content.capped or len(jsontext.dumps(value)) > MAX_TARGET_CHARS):
            flaw = f"it is larger than {MAX_TARGET_CHARS:,} characters"
        if flaw:
            unusable = Failure(Code.INVALID_RESULT, f"Rules cannot use it: {flaw}.")
            return cls.of_failure(reader, unusable, reading.attempt)
        shown, keys = _as_json(reading.content.result), tool.target_keys
        if isinstance(shown, dict) and keys is not None:
            shown = {key: part for key, part in shown.items() if key in keys}
        return cls(Target(value), pruned(shown, _SHOWN_CHARS), attempt=reading.attempt)

    @classmethod
    def of_failure(cls, reader: Tool, failure: Failure, attempt: Attempt | None) -> "Finding":
        advice = _TRY_LATER if failure.retryable else "Tell the user."
        if failure.code in (Code.TOOL_ERROR, Code.INVALID_ARGUMENTS) and not failure.retryable:
            advice = "Check that your arguments name something that exists."
        fault = f"The look-up with {reader.wire_name} ended {failure.code}. {advice}"
        return cls(Target(None, fault, failure.retryable), None, failure.message, attempt)

    @property
    def facts(self) -> dict[str, Any]:
        """Return what the look-up's event says of it."""
        return {"error": self.error} if self.error else {"target": self.shown}


def _as_json(result: Any) -> Any:
    """Read JSON that came as text. MCP servers may wrap that, as in {"result": "…"}."""
    match result:
        case str():
            return jsontext.parse_if_json(result)
        case {"result": str(text)} | {"content": str(text)} if len(result) == 1:
            return inner if isinstance(inner := jsontext.parse_if_json(text), dict) else result
    return result


def prepare(txn: TaskTransaction, call: Call) -> bool:
    """Get a dispatched call its target and its first verdict. Say whether its claim may go on."""
    tool = txn.policy.tools.get(call.tool)
    if not (call.needs_target or (tool and tool.looks_up_target)):
        return True
    if tool and tool.needs_target and not call.needs_target:
        # A publish has brought the need, so the task's other writes must be out of the way first.
        txn.update(call, needs_target=True)
        txn.put_back(call)
        return False
    group = _group(txn, call, tool)
    if tool and tool.looks_up_target and not _have_targets(txn, call, tool, group):
        return False
    for each in group:
        if each.undecided and each.state == State.QUEUED:
            transitions.give_verdict(txn, each)
    if call.state != State.QUEUED or call.dispatched_at is None:
        return False
    if any(each.state == State.HELD or (each.code and each.fail_fast) for each in group):
        txn.put_back(call)
        return False
    return True


def is_fresh(txn: TaskTransaction, call: Call) -> bool:
    """Say whether a call's target was read lately enough for a retry."""
    look_up = targets.look_up_of(call)
    return bool(look_up and look_up.read_at and txn.now - look_up.read_at < FRESH_FOR)


def store(
    txn: TaskTransaction, call: Call, policy: Policy, found: Finding, *, is_check: bool
) -> bool:
    """Keep a finding, and wake whatever waits for it. Say whether it is of any use."""
    tool, look_up = policy.tools[call.tool], targets.look_up_of(call) or LookUp(call=call)
    is_usable, was_asked = policy.version == txn.policy.version, look_up.due_at is not None
    # A reviewer's preview only stands in for a target that has not been read.
    is_new = look_up.request != targets.request_of(tool, real_arguments(call))
    if is_usable and (is_check or (is_new and not found.error)):
        _keep(txn, call, tool, look_up, found, may_send=is_check)
    if was_asked and is_check:
        # A single call keeps its room at the upstream until its claim, or it might never get it.
        busy_until = None if call.batch_id else look_up.busy_until
        LookUp.objects.filter(call=call.id).update(due_at=None, busy_until=busy_until)
        if found.attempt and tool.spec.preview:
            upstream = policy.tools[tool.spec.preview.tool].upstream
            capacity.report_health(upstream, txn.now, txn.congestion.failing, found.attempt)
        _wake(txn, call)
    return is_usable or not was_asked


def _keep(
    txn: TaskTransaction, call: Call, tool: Tool, look_up: LookUp, found: Finding, *, may_send: bool
) -> None:
    arguments, target, is_first = real_arguments(call), found.target, not look_up.request
    look_up.request, look_up.policy_version = (
        targets.request_of(tool, arguments),
        txn.policy.version,
    )
    look_up.encrypted_target = "" if target.fault else targets.encrypted(look_up, target.value)
    look_up.shown, look_up.fault, look_up.retryable = found.shown, target.fault, target.retryable
    look_up.read_at = txn.now if may_send else None
    look_up.save()
    if is_first:
        effects = shadow_effects(CallFacts(txn.task.state(), tool, arguments, txn.now, target))
        waited = {rule.spec.name for rule in tool.shadow_rules if rule.condition.reads_target}
        if would := {name: effect for name, effect in effects.items() if name in waited}:
            verdict = "undecided" if call.undecided else "hold" if call.fingerprint else "allow"
            txn.record("call.shadowed", call, decision=verdict, would=would)


def _wake(txn: TaskTransaction, call: Call) -> None:
    waiting = [call]
    if call.batch_id:
        of_batch = LookUp.objects.filter(call__turn=call.turn_id, call__batch=call.batch_id)
        awaited = of_batch.filter(due_at__isnull=False, call__state=State.QUEUED)
        waiting = waiting if awaited.exists() else txn.items(call.batch_id)
    for each in waiting:
        if each.state == State.QUEUED and each.dispatched_at:
            txn.dispatch(each)


def _group(txn: TaskTransaction, call: Call, tool: Tool | None) -> list[Call]:
    """Return the calls whose targets this claim needs, in their order.

    A batch's items get their first verdicts together, so that one approval covers them.
    """
    is_whole = tool and tool.sends_batch_whole(fail_fast=call.fail_fast)
    if not (call.batch_id and (is_whole or call.undecided)):
        return [call]
    items = [
        i for i in txn.items(call.batch_id) if i.state == State.QUEUED and i.kind == Kind.PLAIN
    ]
    if is_whole and tool and tool.needs_target and not tool.is_read:
        _refuse_repeated_targets(txn, tool, items)
    return items


def _refuse_repeated_targets(txn: TaskTransaction, tool: Tool, items: list[Call]) -> None:
    seen = set()
    for item in items:
        if (request := targets.request_of(tool, real_arguments(item))) in seen:
            refusal = Failure(Code.POLICY_DENIED, _SAME_TARGET)
            transitions.refuse(txn, item, Decision(tool, refusal, (UNREADABLE_TARGET,)))
        seen.add(request)


def _have_targets(txn: TaskTransaction, call: Call, tool: Tool, group: list[Call]) -> bool:
    """Say whether each of these calls has a reading to go by, and ask for any that is missing."""
    rows = LookUp.objects.defer("encrypted_target", "shown").in_bulk([each.id for each in group])
    awaited = {
        pk for pk, row in rows.items() if row.due_at and (row.busy_until or txn.now) > txn.now
    }
    if tool.needs_target:
        read = _current(txn, call, rows, is_complete=len(rows) == len(group) and not awaited)
    else:
        # A shadow rule is told of a call once.
        read = {pk for pk, row in rows.items() if row.request}
    missing = [each for each in group if each.id not in read and each.state == State.QUEUED]
    asked = 0
    for each in (each for each in missing if each.id not in awaited):
        if not _ask(txn, call, each, tool):
            break
        asked += 1
    if missing and call.state == State.QUEUED:
        # With nothing under way, only room at the upstream can bring the next claim.
        is_parked = not (asked or awaited)
        if call.parked != is_parked:
            txn.update(call, parked=is_parked)
    return not missing


def _current(
    txn: TaskTransaction, call: Call, rows: dict[Any, LookUp], *, is_complete: bool
) -> set[Any]:
    """Return the ids of the calls whose reading can let them be sent."""
    times = {
        pk: row.read_at
        for pk, row in rows.items()
        if row.read_at and row.policy_version == txn.policy.version
    }
    # A large batch takes several rounds to read, so its age counts from the last of them.
    age = txn.now - max(times.values(), default=txn.now)
    if age < (
        _FRESH_IF_PARKED if call.parked and len(times) == len(rows) and is_complete else FRESH_FOR
    ):
        return set(times)
    LookUp.objects.filter(call__in=times).update(read_at=None)
    return set()


def _ask(txn: TaskTransaction, claimed: Call, call: Call, tool: Tool) -> bool:
    """Ask for a call's target, or settle that there is none. Say whether there was room to."""
    assert tool.spec.preview
    reader, has_queued = (
        txn.policy.tools[tool.spec.preview.tool],
        claimed.parked or claimed.batch_id,
    )
    if not transitions.recheck(txn, call, with_target=False):
        txn.dispatch(claimed)
        return True
    if (
        txn.congestion.any_parked
        and not has_queued
        and parking.others_came_first(tool, txn.task.agent)
    ):
        return False
    now = timezone.now()
    # A reading would go stale while its call waits for room at another upstream.
    if reader.upstream is not tool.upstream and capacity.is_full(tool.upstream, now, call.id):
        return False
    if not (slot := capacity.take_slot(reader.upstream, now, txn.congestion.failing, call.id)):
        return False
    look_up = targets.look_up_of(call) or LookUp(call=call)
    if slot.down:
        down = Failure(Code.UNAVAILABLE, "Its upstream is down, so it was not tried.", True)
        found = Finding.of_failure(reader, down, None)
        txn.record("call.previewed", call, source=reader.name, **found.facts)
        _keep(txn, call, tool, look_up, found, may_send=True)
        txn.dispatch(claimed)
        return True
    look_up.upstream, look_up.due_at = reader.upstream.name, now + timedelta(seconds=slot.wait_s)
    takes = timedelta(seconds=reader.timeout_s) + transitions.LEASE_MARGIN
    look_up.busy_until = look_up.due_at + takes
    look_up.save()
    txn.ask_for_preview(call)
    return True
