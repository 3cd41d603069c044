"""Define tasks and their turns."""

import json
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q

from orchestrator.gate import TaskState
from orchestrator.gate.budget import report
from orchestrator.gate.types import Usage
from plumbing.fields import JSONTextField
from plumbing.ids import new_id
from registry.policy.bindings import SessionScope
from registry.policy.spec import BudgetSpec


class UsageField(JSONTextField):
    """This field stores an exact decimal amount for each of a budget's meters."""

    def from_db_value(self, value: str | None, expression: Any, connection: Any) -> Usage:
        stored = super().from_db_value(value, expression, connection)
        return {key: Decimal(amount) for key, amount in stored.items()}

    def get_prep_value(self, value: Usage) -> str | None:
        return super().get_prep_value({key: str(amount) for key, amount in value.items()})


@lru_cache(maxsize=256)
def _budget(text: str) -> BudgetSpec:
    """Parse a stored budget. The result is cached, since many tasks share a few budgets."""
    return BudgetSpec.model_validate(json.loads(text))


class Owner(NamedTuple):
    """Only its owner can use a task. A key does not reach the tasks of people who sign in."""

    agent: str
    person_id: int | None = None


class Task(models.Model):
    """A task is one piece of work by one agent for one user.

    Its row is the lock for all of its calls.
    """

    id = models.UUIDField(primary_key=True, default=new_id)
    agent = models.TextField()
    type = models.TextField()
    user_id = models.TextField(blank=True)
    user_role = models.TextField(blank=True)
    # Where there is no user, the key stands for one. This is its id.
    opened_by_key = models.TextField(blank=True, default="", db_default="")
    # The person who signed in to make its calls. Without one, its user is the agent's word.
    person_id = models.BigIntegerField(null=True)
    # That person tries a tool in the console, under a user role that they chose.
    is_trial = models.BooleanField(default=False, db_default=False)
    goal = models.TextField(blank=True)
    attributes = JSONTextField(default=dict)
    trace_id = models.TextField()
    parent_span = models.TextField(blank=True)
    policy_version = models.IntegerField()
    # Its tools were last listed in OpenAI's strict mode.
    strict = models.BooleanField(default=False)
    # These are fixed when the task opens, and for a rolling task again at each window.
    budget_from = models.DateTimeField()
    scopes = JSONTextField()
    budget = JSONTextField()
    used = UsageField(default=dict)
    exhausted = models.BooleanField(default=False)
    # Blank while the task is trusted. Only its person can clear it, if the policy lets them.
    untrusted_because = models.TextField(blank=True)
    # When they did, and what it said the last time.
    cleared_at = ArrayField(models.DateTimeField(), default=list, db_default=[])
    cleared_distrust = models.TextField(blank=True, default="", db_default="")
    # The first tool that gave it private data. This is never cleared.
    private_from = models.TextField(blank=True)
    # Calls that were refused or rejected.
    refusals = models.PositiveIntegerField(default=0)
    # Nothing reads this. Processes of the last release do, while an upgrade is under way.
    writes_done = models.PositiveIntegerField(default=0)
    opened_at = models.DateTimeField()
    closed_at = models.DateTimeField(null=True)
    # The scheduler looks for recent activity at this time, so that calls need not update it.
    idle_check_at = models.DateTimeField()
    idle_close_s = models.PositiveIntegerField()

    class Meta:
        default_permissions = []
        indexes = [
            models.Index(fields=["idle_check_at"], name="task_open", condition=Q(closed_at=None)),
            models.Index(
                fields=["person_id"],
                name="task_open_of_person",
                condition=Q(closed_at=None, person_id__isnull=False),
            ),
        ]

    def __str__(self) -> str:
        return f"task {self.id}"

    @property
    def trusted(self) -> bool:
        return not self.untrusted_because

    @property
    def is_signed_in(self) -> bool:
        return self.person_id is not None and not self.is_trial

    @property
    def owner(self) -> Owner:
        return Owner(self.agent, self.person_id)

    @cached_property
    def limits(self) -> BudgetSpec:
        return _budget(json.dumps(self.budget))

    def session_owner(self, scope: SessionScope) -> list[str]:
        """Return what the tasks that share an MCP session with this one have in common."""
        # A task that has no user, and does not know its key, shares with nobody.
        user = ["id", self.user_id] if self.user_id else ["key", self.opened_by_key or str(self.id)]
        # A key can name anybody, and must not get the session of somebody who has signed in.
        user = ["person", str(self.person_id)] if self.person_id else user
        shared = {"user": [self.agent, *user], "task": [str(self.id)], "agent": [self.agent]}
        return [scope, *shared.get(scope, [])]

    def budget_report(self) -> dict[str, Any]:
        return report(self.limits, self.used)

    def state(self) -> TaskState:
        return TaskState(
            id=str(self.id),
            agent=self.agent,
            type=self.type,
            user_id=self.user_id,
            user_role=self.user_role,
            goal=self.goal,
            attributes=self.attributes,
            untrusted_because=self.untrusted_because,
            private_from=self.private_from,
            scopes=self.scopes,
            budget=self.limits,
            used=self.used,
            user_source="trial" if self.is_trial else "sign_in" if self.person_id else "agent",
            own_page=f"{settings.SITE_URL()}/account/" if self.is_signed_in else "",
        )


class RollingTask(models.Model):
    """This names the task for MCP calls that name none: a key's, or a person's with one agent."""

    key = models.OneToOneField("registry.Key", null=True, on_delete=models.CASCADE)
    person = models.ForeignKey("registry.Person", null=True, on_delete=models.CASCADE)
    agent = models.TextField(blank=True, default="", db_default="")
    task = models.ForeignKey(Task, on_delete=models.CASCADE)
    last_seen_at = models.DateTimeField()

    class Meta:
        default_permissions = []
        ordering = ["-last_seen_at"]
        verbose_name = "rolling MCP task"
        constraints = [
            models.UniqueConstraint(fields=["person", "agent"], name="one_rolling_task_a_person")
        ]

    def __str__(self) -> str:
        return f"rolling task of {self.caller}"

    @property
    def caller(self) -> str:
        return str(self.key or f"{self.person}, as {self.agent}")


class Turn(models.Model):
    """A turn holds the calls of one model response."""

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="turns")
    format = models.TextField()
    created_at = models.DateTimeField()
    idempotency_key = models.TextField(blank=True)
    request_digest = models.TextField(blank=True)
    # This names the MCP request that made it, for a cancellation, until it is answered "pending".
    mcp_request = models.TextField(blank=True, default="", db_default="")
    # Its client has cancelled that request, and so will not read the answer.
    abandoned = models.BooleanField(default=False, db_default=False)

    class Meta:
        default_permissions = []
        constraints = [
            models.UniqueConstraint(
                fields=["task", "idempotency_key"],
                condition=~Q(idempotency_key=""),
                name="turn_key_is_used_once",
            )
        ]

    def __str__(self) -> str:
        return f"turn {self.id}"
