"""Admitting a turn: one transaction decides its calls, reserves their budget and records them."""

from typing import Any
from uuid import UUID

from audit.log import agent_actor
from orchestrator import decisions
from orchestrator.arguments import keep_arguments, secret_names
from orchestrator.changes import Change, changing
from orchestrator.codes import Effect
from orchestrator.gate import Proposal, budget, decide
from orchestrator.models import Call, State, Turn
from plumbing.problems import Conflict


def admit_turn(
    agent: str, task_id: UUID, format_name: str, proposals: list[Proposal]
) -> tuple[Turn, list[Call]]:
    with changing(task=task_id, owner=agent, actor=agent_actor(agent)) as change:
        if change.task.closed_at:
            raise Conflict("This task is closed. Open a new one.")
        turn = Turn(task=change.task, format=format_name, created_at=change.now)
        calls = [_admit(change, turn, index, p) for index, p in enumerate(proposals)]
        change.add(turn, calls)
    return turn, calls


def _admit(change: Change, turn: Turn, index: int, proposal: Proposal) -> Call:
    task = change.task
    decision = decide(change.policy, task.state(), proposal, now=change.now)
    call = Call(
        task=task,
        turn=turn,
        index=index,
        created_at=change.now,
        proposed_name=proposal.name,
        proposed_id=proposal.id or "",
        proposed_kind=proposal.kind,
        argument_fault=proposal.fault,
        task_was_trusted=task.trusted,
        task_had_used=task.used,
        **decisions.tool_columns(decision, change.policy.version),
    )
    hidden = secret_names(change.policy, decision.tool, proposal.arguments)
    secrets = keep_arguments(call, proposal.arguments, hidden)
    call.reason = secrets.mask_text(proposal.reason)
    task.used = budget.plus(task.used, decision.charge)

    columns: dict[str, Any]
    if refusal := decision.refusal:
        columns = {
            "state": State.REFUSED,
            "code": refusal.code,
            "message": secrets.mask_text(refusal.message),
            "retryable": refusal.retryable,
            "effect": Effect.NONE,
            "ended_at": change.now,
        }
    elif decision.holds:
        columns = {"state": State.HELD, **decisions.hold_columns(call, decision, change.now)}
    else:
        deadline = change.now + decisions.QUEUE_PATIENCE
        columns = {"state": State.QUEUED, "deadline": deadline, "dispatched_at": change.now}
    for name, value in columns.items():
        setattr(call, name, value)

    detail = {
        "turn": str(turn.id),
        "arguments": decisions.logged_arguments(call),
        "agent_reason": call.reason,
        "decision": decision.verdict,
        "reasons": [call.message] if refusal else decision.reasons,
        "causes": decision.causes or [hold.source for hold in decision.holds],
        "trusted": task.trusted,
        "budget": task.budget_report(),
    }
    # A secret cannot be picked out of text that does not parse.
    if proposal.unread and not hidden:
        detail["unreadable_arguments"] = secrets.mask_text(proposal.unread)
    change.note(f"call.{call.state}", call, **detail)
    return call
