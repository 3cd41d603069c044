"""What a held call's target looks like now, and whether it still does when the call is sent.

A preview is a read that the policy asks for. It is for reviewers: the model never sees it, and it
uses none of the task's budget.
"""

import time
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from audit.log import SYSTEM
from orchestrator import statements
from orchestrator.endings import conclude
from orchestrator.executors import Order
from orchestrator.gate import Proposal
from orchestrator.gate.rules import apply_rules
from orchestrator.gate.types import Refused
from orchestrator.gate.validation import validate
from orchestrator.lifecycle import Change, changing, dispatch, transitions
from orchestrator.lifecycle.arguments import real_arguments
from orchestrator.models import UNSENT, Call, Halt, State, Task
from orchestrator.running import capacity
from orchestrator.running.attempts import attempt, can_execute
from orchestrator.running.time_limits import SoftLimit
from orchestrator.sanitising import Secrets
from orchestrator.sanitising.truncation import pruned
from plumbing import jobs, jsontext
from plumbing.text import listing
from plumbing.tracing import traceparent
from registry.drift import has_drifted
from registry.policy.compiled import Policy, Tool
from registry.published import policy_in_force

# A check counts for this long, in case the call then has to wait for room.
CHECK_IS_FRESH = timedelta(seconds=30)
_SHOWN_CHARS = 4000
_LOADING_S = 30


def awaits_check(change: Change, call: Call, tool: Tool) -> bool:
    """Whether an approved call must wait for another look at its target. Asks for that look."""
    spec = tool.spec.preview
    if not (spec and spec.watch and call.fingerprint):
        return False
    checked = (call.preview or {}).get("checked_at")
    if checked and change.now - datetime.fromisoformat(checked) < CHECK_IS_FRESH:
        return False
    takes = timedelta(seconds=change.policy.tools[spec.tool].timeout_s) + transitions.LEASE_MARGIN
    if call.check_asked_at is None or change.now - call.check_asked_at > takes:
        change.update(call, check_asked_at=change.now)
        change.ask_for_preview(call)
    return True


@jobs.job(dispatch.PREVIEW_JOB_NAME)
def take_preview(call_id: str) -> None:
    seen, policy = statements.read_call(UUID(call_id)), policy_in_force()
    tool = policy.tools.get(seen.tool)
    if not (seen.state in UNSENT and seen.fingerprint and tool and tool.spec.preview):
        return
    preview = _look(policy, tool, seen)
    with changing(call=seen.id, actor=SYSTEM) as change:
        call = change.call(seen.id)
        change.note(
            "call.previewed",
            call,
            source=tool.spec.preview.tool,
            watched=preview.get("watched"),
            error=preview.get("error"),
        )
        if call.state in UNSENT and call.revision == seen.revision:
            _compare(change, call, preview, is_check=seen.state == State.QUEUED)


def _compare(change: Change, call: Call, preview: dict[str, Any], *, is_check: bool) -> None:
    before, now = (call.preview or {}).get("watched") or {}, preview.get("watched")
    if before and now is None and not is_check:
        # What reviewers saw still stands, and will be checked before the call is sent.
        change.update(call, preview=call.preview | {"error": preview["error"]})
        return
    if before and jsontext.digest(before) != jsontext.digest(now):
        why = _difference(before, now)
    elif call.state == State.QUEUED and not before and (now or (is_check and not call.preview)):
        # Only a reviewer who was told that the target cannot be read may approve without it.
        why = "It was approved before its target could be shown."
    else:
        checked = {"checked_at": change.now.isoformat()} if is_check else {}
        change.update(call, preview=preview | checked, check_asked_at=None)
        if call.state == State.QUEUED and call.dispatched_at:
            change.dispatch(call)
        return
    if decision := transitions.regate(change, call):
        transitions.hold_again(change, call, decision, why, preview=preview)


def _difference(before: dict[str, Any], now: dict[str, Any] | None) -> str:
    if now is None:
        return "It was approved, but its target could not be checked before it was sent."
    changes = (
        f"{field} from {jsontext.brief(value)} to {jsontext.brief(now.get(field))}"
        for field, value in before.items()
        if jsontext.digest(value) != jsontext.digest(now.get(field))
    )
    return f"Its target has changed: {listing(changes)}."


def _look(policy: Policy, tool: Tool, call: Call) -> dict[str, Any]:
    spec, given = tool.spec.preview, real_arguments(call)
    assert spec
    reader, taken = policy.tools[spec.tool], {"at": timezone.now().isoformat()}
    arguments = {name: given[source] for name, source in spec.arguments.items() if source in given}
    if objection := _objection(policy, reader, arguments, call.task):
        return taken | {"error": objection}
    give_up_at = time.monotonic() + _LOADING_S
    while not can_execute(reader) and time.monotonic() < give_up_at:
        time.sleep(0.1)
    limit = SoftLimit(reader.timeout_s)
    with transaction.atomic():
        wait_s = capacity.take_retry_slot(reader.upstream, timezone.now(), reader.timeout_s / 2)
    if wait_s is None:
        return taken | {"error": "Its upstream is at its limit of calls a second."}
    time.sleep(wait_s)
    order = Order(
        str(call.id), reader, arguments, limit.deadline, traceparent(call.trace_id, call.id)
    )
    tried = attempt(order, limit)
    hidden = [given.get(name) for name in tool.spec.secret_arguments]
    ending = conclude(
        reader, [tried], Secrets([*order.authorisation.sensitive, *hidden]), for_model=False
    )
    if ending.failure:
        return taken | {"error": f"{ending.failure.message} {ending.upstream_message}".strip()}
    watched = {field: _value_at(ending.result, field) for field in spec.watch}
    return taken | {"data": pruned(ending.result, _SHOWN_CHARS), "watched": watched}


def _objection(policy: Policy, reader: Tool, arguments: dict[str, Any], task: Task) -> str:
    """The model chose these arguments. Only the task's scope and budget are waived for them."""
    if Halt.covers(task.agent, reader):
        return f"Calls to {reader.name} are halted."
    try:
        validate(reader, Proposal(reader.name, arguments))
        holds = apply_rules(policy, task.state(), reader, arguments, timezone.now())
    except Refused as refused:
        return f"The gate refuses this use of {reader.name}: {refused.failure.code}."
    if holds or has_drifted(reader):
        return f"This use of {reader.name} needs a person's review."
    return ""


def _value_at(value: Any, field: str) -> Any:
    """`field` is a dotted path, in which a number picks an element."""
    for step in field.split("."):
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value
