"""Work out the scopes, budget and trust that a task starts with.

Opening a task, the tester and replay all ask here, so that they cannot disagree.
"""

from typing import NamedTuple

from registry.policy.compiled import Policy
from registry.policy.spec import BudgetSpec, TaskTypeSpec

# Tasks store these texts, and replay recognises a task's start by them.
OPENED_UNTRUSTED = "The agent opened it as untrusted."
ALWAYS_UNTRUSTED = "Its task type is always untrusted."
# `Task.private_from` names what gave a task private data. A reopened rolling task gets this text.
PRIVATE_FROM_BEFORE = "An earlier task"


class TaskTerms(NamedTuple):
    """These are the fields of a `TaskState` that the task's type decides."""

    scopes: list[str]
    budget: BudgetSpec
    untrusted_because: str


def task_terms(
    policy: Policy, *, agent: str, task_type: str, role: str, untrusted_because: str = ""
) -> TaskTerms:
    """Return a task's terms under this policy. A task that is already untrusted stays so."""
    # A replay may try a policy that no longer has the type. Such a task gets no scopes.
    spec = policy.task_types.get(task_type) or TaskTypeSpec(name=task_type)
    return TaskTerms(
        policy.scopes(agent=agent, task_type=task_type, role=role),
        spec.budget,
        untrusted_because or (ALWAYS_UNTRUSTED if spec.always_untrusted else ""),
    )
