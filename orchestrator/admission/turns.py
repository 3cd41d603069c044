"""Admit a turn as a whole: recognise a resent one, and put its calls in the order of running."""

from dataclasses import dataclass
from functools import partial
from uuid import UUID

from audit.log import Actor, agent_actor
from orchestrator.admission.calls import TurnAdmission
from orchestrator.admission.planning import PlannedCall, plan
from orchestrator.admission.processor_limit import ProcessorLimit
from orchestrator.formats.tool_lists.filler_nulls import writes_filler_nulls
from orchestrator.gate import ProposedCall
from orchestrator.lifecycle import TaskTransaction, calls_held, lock_task
from orchestrator.models import Call, Owner, State, Turn, queries
from plumbing.errors import Conflict, Problem, Unprocessable
from plumbing.tracing import NO_PARENT, Parent

MAX_CALLS_WITH_ITEMS = 2000


@dataclass(frozen=True)
class Submission:
    """A submission is a turn as REST or MCP hands it over."""

    proposed_calls: list[ProposedCall]
    format: str = "native"
    on_error: str | None = None
    idempotency_key: str = ""
    request_digest: str = ""
    # None: as the task's tools were last listed.
    strict: bool | None = None
    # Without a parent span, the task's is used.
    parent: Parent = NO_PARENT
    mcp_request: str = ""
    # The person who makes the calls in the agent's name, from the console.
    actor: Actor | None = None
    # The person who has signed in, if no key was used, and the name of their host.
    person_id: int | None = None
    host: str = ""


def admit_turn(agent: str, task_id: UUID, submission: Submission) -> tuple[Turn, list[Call]]:
    actor = submission.actor or agent_actor(agent)
    with lock_task(task=task_id, owner=Owner(agent, submission.person_id), actor=actor) as txn:
        if first := _first_with_key(txn, submission):
            return first
        if txn.task.closed_at:
            raise Conflict("This task is closed. Open a new one.")
        turn = queries.TURNS.new(
            task_id=txn.task.id,
            format=submission.format,
            created_at=txn.now,
            idempotency_key=submission.idempotency_key,
            request_digest=submission.request_digest,
            mcp_request=submission.mcp_request,
        )
        turn.task = txn.task
        has_fillers = partial(
            writes_filler_nulls,
            format_name=submission.format,
            listed_strict=txn.task.strict,
            said_strict=submission.strict,
        )
        limit, planned = ProcessorLimit(), []
        for index, proposed in enumerate(submission.proposed_calls):
            limit.check()
            planned.append(plan(txn, index, proposed, has_fillers))
        if sum(1 + len(call.items) for call in planned) > MAX_CALLS_WITH_ITEMS:
            raise Problem(f"A turn holds at most {MAX_CALLS_WITH_ITEMS:,} calls and items.")
        planned = _dependencies_first(planned)
        admission = TurnAdmission(
            txn,
            turn,
            planned,
            on_error=submission.on_error,
            parent=submission.parent,
            limit=limit,
            host=submission.host,
        )
        for call in planned:
            admission.take(call)
        calls = admission.finish()
        if held := [call for call in calls if call.state == State.HELD]:
            calls_held.send(Call, txn=txn, calls=held)
        return turn, calls


def _first_with_key(txn: TaskTransaction, submission: Submission) -> tuple[Turn, list[Call]] | None:
    if not submission.idempotency_key:
        return None
    where = "task_id = %s AND idempotency_key = %s AND idempotency_key <> ''"
    for turn in queries.TURNS.select(where, txn.task.id, submission.idempotency_key):
        if turn.request_digest != submission.request_digest:
            raise Unprocessable("This Idempotency-Key was already used with another body.")
        txn.record("turn.resent", turn=str(turn.id))
        return queries.read_turn(turn.id)
    return None


def _dependencies_first(planned: list[PlannedCall]) -> list[PlannedCall]:
    """Keep the calls in the given order, but move each ahead of any call that depends on it."""
    ordered: dict[int, PlannedCall] = {}

    def place(call: PlannedCall) -> None:
        for dependency in call.tool.depends_on if call.tool else []:
            providers = [
                other for other in planned if other.tool and other.tool.name == dependency.tool
            ]
            # In "open, use, close, open, use", the second open belongs where it is.
            keeps_place = any(other.index < call.index for other in providers) and all(
                each.tool and each.tool.sequential for each in (call, providers[0])
            )
            for other in [] if keeps_place else providers:
                # A published policy has no cycle.
                if other.index not in ordered:
                    place(other)
        ordered.setdefault(call.index, call)

    for call in planned:
        place(call)
    return list(ordered.values())
