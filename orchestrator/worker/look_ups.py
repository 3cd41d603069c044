"""Have a call's target read before the call is decided, and again before it is sent.

A claim asks for the reading and steps back. The preview job stores it, and sends the call's job
again. So no transaction is open while the upstream answers.
"""

from datetime import timedelta
from uuid import UUID

from django.utils import timezone

from orchestrator.codes import Code, Failure
from orchestrator.gate import Decision
from orchestrator.gate.facts import UNREADABLE_TARGET
from orchestrator.lifecycle import TaskTransaction, target_queue, targets, transitions
from orchestrator.lifecycle.arguments import real_arguments
from orchestrator.models import Call, Kind, LookUp, State
from orchestrator.worker import capacity, findings, parking
from registry.policy.compiled import Tool

# A reading counts for this long, since its call must still reach a worker. It counts for less if
# the call then had to wait for room.
FRESH_FOR, _FRESH_IF_PARKED = timedelta(seconds=30), timedelta(seconds=5)
_SAME_TARGET = (
    "An earlier item of this batch acts on the same thing, and the policy has to check each call "
    "after the one before has run. This item was not run. Send it by itself."
)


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
    is_whole = bool(call.batch_id and tool and tool.sends_batch_whole(fail_fast=call.fail_fast))
    # A batch's items get their first verdicts together, so that one approval covers them.
    group = _items_with(txn, call) if is_whole or (call.batch_id and call.undecided) else [call]
    is_next = True
    if tool and tool.needs_target and not tool.is_read:
        is_next = _is_next(txn, call, tool, group if is_whole else [call])
        # A first verdict does not wait, since it may well be a refusal or a hold.
        if not (is_next or call.undecided):
            return False
        if is_whole:
            _refuse_repeated_targets(txn, tool, group)
    if not _have_targets(txn, call, tool, group):
        return False
    for each in group:
        if each.undecided and each.state == State.QUEUED:
            transitions.give_verdict(txn, each)
    if any(each.state == State.HELD or (each.code and each.fail_fast) for each in group):
        for each in group:
            if each.state == State.QUEUED and each.dispatched_at:
                txn.put_back(each)
    if call.state != State.QUEUED or call.dispatched_at is None:
        return False
    if not is_next:
        txn.dispatch(call)
        return False
    # Its own reading may have aged while the other items' were made.
    return is_whole or len(group) == 1 or _have_targets(txn, call, tool, [call])


def is_fresh(txn: TaskTransaction, call: Call) -> bool:
    """Say whether a call's target was read lately enough for a retry."""
    look_up = targets.look_up_of(call)
    return bool(look_up and look_up.read_at and txn.now - look_up.read_at < FRESH_FOR)


def _is_next(txn: TaskTransaction, call: Call, tool: Tool, sent_together: list[Call]) -> bool:
    """Queue a write behind other tasks' writes to its target, and say whether none is left."""
    requests = {targets.request_of(tool, real_arguments(each)) for each in sent_together}
    if target_queue.join(call, _reader_of(txn, tool).name, requests):
        return True
    awaited = LookUp.objects.filter(due_at__isnull=False, busy_until__gt=txn.now)
    if call.undecided and awaited.filter(call__in=sent_together).exists():
        # A second reading beside that one would take room that nobody counts.
        return False
    is_next = target_queue.advance(call, will_wait=not call.undecided)
    if is_next or not call.undecided:
        # An earlier reading may have missed those writes, and must not keep room from them.
        targets.outdate(call, tool)
        if call.parked and not is_next:
            txn.update(call, parked=False)
    return is_next


def _items_with(txn: TaskTransaction, call: Call) -> list[Call]:
    assert call.batch_id
    return [i for i in txn.items(call.batch_id) if i.state == State.QUEUED and i.kind == Kind.PLAIN]


def _refuse_repeated_targets(txn: TaskTransaction, tool: Tool, items: list[Call]) -> None:
    seen = set()
    for item in items:
        if (request := targets.request_of(tool, real_arguments(item))) in seen:
            refusal = Failure(Code.POLICY_DENIED, _SAME_TARGET)
            transitions.refuse(txn, item, Decision(tool, refusal, (UNREADABLE_TARGET,)))
        seen.add(request)


def _have_targets(txn: TaskTransaction, call: Call, tool: Tool | None, group: list[Call]) -> bool:
    """Say whether each of these calls has a reading to go by, and ask for any that is missing."""
    if not (tool and tool.looks_up_target):
        return True
    group = [each for each in group if each.state == State.QUEUED]
    rows = LookUp.objects.defer("encrypted_target", "shown").in_bulk([each.id for each in group])
    awaited = {
        pk for pk, row in rows.items() if row.due_at and row.busy_until and row.busy_until > txn.now
    }
    if tool.needs_target:
        read = _current(txn, call, tool, [rows.get(each.id) for each in group])
    else:
        # A shadow rule is told of a call once.
        read = {pk for pk, row in rows.items() if row.request}
    missing = [each for each in group if each.id not in read]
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


def _current(txn: TaskTransaction, call: Call, tool: Tool, rows: list[LookUp | None]) -> set[UUID]:
    """Return the ids of the calls whose reading can let them be sent."""
    times = {
        row.pk: row.read_at
        for row in rows
        if row and row.read_at and row.policy_version == txn.policy.version
    }
    fresh_for = _FRESH_IF_PARKED if call.parked and len(times) == len(rows) else FRESH_FOR
    if rate := tool.upstream.calls_per_second:
        # The reading, or another call meanwhile, may have taken a slot. Nothing can follow sooner.
        fresh_for += timedelta(seconds=1 / rate)
    # A large batch takes several rounds to read, so its age counts from the last of them.
    if txn.now - max(times.values(), default=txn.now) < fresh_for:
        return set(times)
    LookUp.objects.filter(call__in=times).update(read_at=None)
    return set()


def _ask(txn: TaskTransaction, claimed: Call, call: Call, tool: Tool) -> bool:
    """Ask for a call's target, or settle that there is none. Say whether there was room to."""
    if not transitions.recheck(txn, call, with_target=False):
        txn.dispatch(claimed)
        return True
    reader = _reader_of(txn, tool)
    if not (slot := _take_slot(txn, claimed, call, tool, reader)):
        return False
    look_up = targets.look_up_of(call) or LookUp(call=call)
    if slot.down:
        down = Failure(Code.UNAVAILABLE, "Its upstream is down, so it was not tried.", True)
        found = findings.Finding.of_failure(reader, down, None)
        txn.record("call.previewed", call, source=reader.name, **found.facts)
        findings.keep(txn, call, tool, look_up, found, may_send=True)
        txn.dispatch(claimed)
        return True
    look_up.upstream = reader.upstream.name
    look_up.due_at = timezone.now() + timedelta(seconds=slot.wait_s)
    takes = timedelta(seconds=reader.timeout_s) + transitions.LEASE_MARGIN
    look_up.busy_until = look_up.due_at + takes
    look_up.save()
    txn.ask_for_preview(call)
    return True


def _take_slot(
    txn: TaskTransaction, claimed: Call, call: Call, tool: Tool, reader: Tool
) -> capacity.Slot | None:
    (any_parked, failing), now = txn.congestion, timezone.now()
    has_queued = claimed.parked or claimed.batch_id
    if any_parked and not has_queued and parking.others_came_first(tool, txn.task.agent):
        return None
    # A reading would go stale while its call waits for room at another upstream.
    if reader.upstream is not tool.upstream and not capacity.has_room(tool.upstream, now, call.id):
        return None
    return capacity.take_slot(reader.upstream, now, failing, call.id, may_probe=tool.needs_target)


def _reader_of(txn: TaskTransaction, tool: Tool) -> Tool:
    assert tool.spec.preview
    return txn.policy.tools[tool.spec.preview.tool]
