"""Let a person call a published tool from the console, in an agent's name and through the gate."""

from typing import Any
from uuid import UUID

from django.db import transaction

from audit.log import person_actor
from orchestrator.admission import Submission, admit_turn
from orchestrator.gate import ProposedCall
from orchestrator.lifecycle import task_actions
from orchestrator.models import Task, Turn
from plumbing import jsontext
from plumbing.db.locks import lock
from plumbing.errors import Conflict, Forbidden, Unprocessable
from registry.keyed_digests import keyed_digest
from registry.models import Person
from registry.policy.access import Access, Caller
from registry.policy.compiled import Policy, Tool


def callers_of(policy: Policy, tool: Tool) -> dict[str, Caller]:
    """Return each way in which an agent may call the tool, by its label."""
    access = Access(policy)
    # A role must be a name, so a pattern stands for the shortest one that it matches.
    named = (each._replace(role=each.role.replace("*", "")) for each in access.callers)
    return {_label(each): each for each in named if tool.name in access.permitted(each)}


def obstacle(policy: Policy) -> str:
    if policy.spec.governance.four_eyes:
        return (
            "Under second-person review nobody may act as an agent on their own word. Use the "
            "tester, which runs nothing, or propose a key."
        )
    return ""


def try_tool(
    policy: Policy, person: Person, caller: Caller, call: ProposedCall, *, trial_id: UUID
) -> Turn:
    """Make the call in a task of its own. A form that is sent twice makes it once."""
    if why := obstacle(policy):
        raise Forbidden(why)
    actor = person_actor(person.username)
    with transaction.atomic():
        lock(f"trial {trial_id}")
        task = Task.objects.filter(id=trial_id).first() or task_actions.open_task(
            caller.agent,
            caller.task_type,
            person_id=person.pk,
            is_trial=True,
            # With this, the person cannot approve their own call.
            user_id=person.username,
            user_role=caller.role,
            goal=f"{person} tries {call.name} in the console.",
            task_id=trial_id,
            actor=actor,
        )
    sent: list[Any] = [list(caller), call.name, call.arguments]
    digest = keyed_digest(jsontext.sketch(sent, sort_keys=True))
    submission = Submission(
        [call], idempotency_key="trial", request_digest=digest, actor=actor, person_id=person.pk
    )
    try:
        return admit_turn(task.agent, task.id, submission)[0]
    except Unprocessable:
        raise Conflict("This form has been sent already. Send it again for a new call.") from None


def _label(caller: Caller) -> str:
    role = f", user role {caller.role}" if caller.role else ""
    return f"Agent {caller.agent}, task type {caller.task_type}{role}"
