"""Tasks, turns and calls. Every change to them goes through `orchestrator.changes`."""

from decimal import Decimal
from functools import cached_property
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q

from orchestrator.gate import TaskState
from orchestrator.gate.budget import report
from orchestrator.gate.types import Usage
from plumbing.fields import JSONTextField
from plumbing.ids import new_id
from registry.policy.spec import BudgetSpec


class UsageField(JSONTextField):
    """Exact amounts by meter."""

    def from_db_value(self, value: str | None, expression: Any, connection: Any) -> Usage:
        stored = super().from_db_value(value, expression, connection)
        return {key: Decimal(amount) for key, amount in stored.items()}

    def get_prep_value(self, value: Usage) -> str | None:
        return super().get_prep_value({key: str(amount) for key, amount in value.items()})


class Task(models.Model):
    """One job of one agent for one user. Its row is the lock for all of its calls."""

    id = models.UUIDField(primary_key=True, default=new_id)
    agent = models.TextField()
    type = models.TextField()
    user_id = models.TextField(blank=True)
    user_role = models.TextField(blank=True)
    goal = models.TextField(blank=True)
    attributes = JSONTextField(default=dict)
    trace_id = models.TextField()
    policy_version = models.IntegerField()
    # Fixed when the task opens.
    scopes = JSONTextField()
    budget = JSONTextField()
    used = UsageField(default=dict)
    # Blank while the task is trusted. Once set, it is never cleared.
    untrusted_because = models.TextField(blank=True)
    opened_at = models.DateTimeField()
    closed_at = models.DateTimeField(null=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"task {self.id}"

    @property
    def trusted(self) -> bool:
        return not self.untrusted_because

    @cached_property
    def limits(self) -> BudgetSpec:
        return BudgetSpec.model_validate(self.budget)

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
            trusted=self.trusted,
            scopes=self.scopes,
            budget=self.limits,
            used=self.used,
        )


class Turn(models.Model):
    """The calls of one model response."""

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="turns")
    format = models.TextField()
    created_at = models.DateTimeField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"turn {self.id}"


class State(models.TextChoices):
    HELD = "held"  # waits for a person
    QUEUED = "queued"  # waits for a worker
    RUNNING = "running"  # claimed by a job, under a lease
    REFUSED = "refused"  # by the gate
    REJECTED = "rejected"  # by a person
    EXPIRED = "expired"  # its deadline passed before it was sent
    CANCELLED = "cancelled"  # withdrawn before it was sent
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    UNKNOWN = "unknown"  # a write that may or may not have happened


UNSENT = [State.HELD, State.QUEUED]
OPEN = [*UNSENT, State.RUNNING]


class Call(models.Model):
    """One call, from proposal to answer. While it is held, this row is the approval request."""

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="calls")
    turn = models.ForeignKey(Turn, on_delete=models.CASCADE, related_name="calls", db_index=False)
    index = models.PositiveSmallIntegerField()
    created_at = models.DateTimeField()

    # What the model proposed. `arguments` is masked; if that changed it, the real ones are sealed.
    proposed_name = models.TextField()
    proposed_id = models.TextField(blank=True)
    proposed_kind = models.TextField()
    reason = models.TextField(blank=True)
    arguments = JSONTextField()
    sealed_arguments = models.TextField(blank=True)

    # The gate's other inputs at admission, for replay.
    argument_fault = models.TextField(blank=True)
    task_was_trusted = models.BooleanField()
    task_had_used = UsageField()

    # What the gate last made of it.
    policy_version = models.IntegerField()
    tool = models.TextField(blank=True)
    operation = models.TextField(blank=True)
    risk = models.TextField(blank=True)
    timeout_s = models.FloatField(default=0)
    charge = UsageField(default=dict)

    state = models.TextField(choices=State)
    deadline = models.DateTimeField(null=True)

    # The hold. A vote names `revision`, and counts only for what `fingerprint` covers.
    revision = models.PositiveIntegerField(default=1)
    fingerprint = models.TextField(blank=True)
    hold_reasons = JSONTextField(default=list)
    routes = JSONTextField(default=list)
    route_groups = ArrayField(models.TextField(), default=list)
    hold_deadline = models.DateTimeField(null=True)

    # The job.
    dispatched_at = models.DateTimeField(null=True)
    started_at = models.DateTimeField(null=True)
    lease = models.PositiveIntegerField(default=0)
    ended_at = models.DateTimeField(null=True)

    # The answer, sanitised. A result is either `data`, or `excerpt` with `full_result` behind it.
    code = models.TextField(blank=True)
    message = models.TextField(blank=True)
    upstream_message = models.TextField(blank=True)
    retryable = models.BooleanField(default=False)
    effect = models.TextField(blank=True)
    flags = JSONTextField(default=list)
    data = JSONTextField(null=True)
    excerpt = models.TextField(blank=True)
    full_result = JSONTextField(null=True)

    class Meta:
        default_permissions = []
        ordering = ["turn_id", "index"]
        constraints = [
            models.UniqueConstraint(fields=["turn", "index"], name="call_place_in_turn"),
            models.CheckConstraint(
                name="open_call_has_deadline",
                condition=~Q(state__in=OPEN) | Q(deadline__isnull=False),
            ),
        ]
        indexes = [
            models.Index(
                fields=["state", "deadline"], name="call_open", condition=Q(state__in=OPEN)
            )
        ]

    def __str__(self) -> str:
        return f"call {self.id}"

    @property
    def is_open(self) -> bool:
        return self.state in OPEN

    @property
    def is_write(self) -> bool:
        """Any operation but a read. A call to an unknown tool is neither."""
        return self.operation not in ("", "read")
