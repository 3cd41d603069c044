"""Tasks, turns and calls. Every change to them goes through `orchestrator.lifecycle`."""

from decimal import Decimal
from functools import cached_property
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q
from django.utils import timezone

from orchestrator.gate import TaskState
from orchestrator.gate.budget import report
from orchestrator.gate.types import Usage
from plumbing.fields import JSONTextField
from plumbing.ids import new_id
from registry.policy.compiled import Tool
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
    # Its tools were last listed in a provider's strict mode.
    strict = models.BooleanField(default=False)
    # Fixed when the task opens, and for a rolling task again at each window.
    budget_from = models.DateTimeField()
    scopes = JSONTextField()
    budget = JSONTextField()
    used = UsageField(default=dict)
    # Blank while the task is trusted. Once set, it is never cleared.
    untrusted_because = models.TextField(blank=True)
    # The first tool that gave it private data. This is never cleared either.
    private_from = models.TextField(blank=True)
    # Calls that were refused or rejected, and writes that took effect.
    refusals = models.PositiveIntegerField(default=0)
    writes_done = models.PositiveIntegerField(default=0)
    opened_at = models.DateTimeField()
    closed_at = models.DateTimeField(null=True)
    # The sweep looks then for recent activity, so that calls need not keep this up to date.
    idle_check_at = models.DateTimeField()
    idle_close_s = models.PositiveIntegerField()

    class Meta:
        default_permissions = []
        indexes = [
            models.Index(fields=["idle_check_at"], name="task_open", condition=Q(closed_at=None))
        ]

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
            untrusted_because=self.untrusted_because,
            private_from=self.private_from,
            scopes=self.scopes,
            budget=self.limits,
            used=self.used,
        )


class RollingTask(models.Model):
    """The task that serves a key's MCP calls when they name none."""

    key = models.OneToOneField("registry.Key", primary_key=True, on_delete=models.CASCADE)
    task = models.ForeignKey(Task, on_delete=models.CASCADE)
    last_seen_at = models.DateTimeField()

    class Meta:
        default_permissions = []
        ordering = ["-last_seen_at"]
        verbose_name = "rolling MCP task"

    def __str__(self) -> str:
        return f"rolling task of {self.key}"


class Turn(models.Model):
    """The calls of one model response."""

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="turns")
    format = models.TextField()
    created_at = models.DateTimeField()
    idempotency_key = models.TextField(blank=True)
    request_digest = models.TextField(blank=True)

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


class Kind(models.TextChoices):
    """Only a plain call is ever sent. The state of the others follows from the plain calls."""

    PLAIN = "plain"
    BATCH = "batch"  # stands for its items
    JOINED = "joined"  # a resend or a wait, which stands for the earlier call
    BUILT_IN = "built-in"  # answered at admission


def _sibling(related_name: str) -> "models.ForeignKey[Call | None, Call | None]":
    """Calls of one task are deleted together, so this needs no index or constraint of its own."""
    return models.ForeignKey(
        "self",
        null=True,
        on_delete=models.DO_NOTHING,
        db_index=False,
        db_constraint=False,
        related_name=related_name,
    )


class Call(models.Model):
    """One call, from proposal to answer. While it is held, this row is the approval request."""

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="calls", db_index=False)
    turn = models.ForeignKey(Turn, on_delete=models.CASCADE, related_name="calls", db_index=False)
    # The place in the model's message, or for an item, in its batch.
    index = models.PositiveSmallIntegerField()
    # The place in the turn's order of running, where a call comes after those it depends on.
    rank = models.PositiveSmallIntegerField()
    created_at = models.DateTimeField()
    trace_id = models.TextField()
    kind = models.TextField(choices=Kind, default=Kind.PLAIN)
    batch = _sibling("+")
    joins = _sibling("+")

    # What the model proposed. `arguments` is masked; if that changed it, the real ones are sealed.
    proposed_name = models.TextField()
    proposed_id = models.TextField(blank=True)
    proposed_kind = models.TextField()
    reason = models.TextField(blank=True)
    arguments = JSONTextField()
    sealed_arguments = models.TextField(blank=True)
    # Equal for calls with the same tool and submitted arguments.
    signature = models.TextField(blank=True)

    # The gate's other inputs at admission, for replay.
    argument_fault = models.TextField(blank=True)
    task_was_trusted = models.BooleanField()
    task_had_used = UsageField()
    task_budget_from = models.DateTimeField()
    history = JSONTextField(default=dict)

    # What the gate last made of it.
    policy_version = models.IntegerField()
    admitted = models.BooleanField(default=False)
    tool = models.TextField(blank=True)
    upstream = models.TextField(blank=True)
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
    route_names = ArrayField(models.TextField(), default=list)
    held_at = models.DateTimeField(null=True)
    hold_deadline = models.DateTimeField(null=True)
    approved_at = models.DateTimeField(null=True)
    summary = models.TextField(blank=True)
    preview = JSONTextField(null=True)
    check_asked_at = models.DateTimeField(null=True)
    # The model's own arguments, masked, once a reviewer has changed them.
    unedited = JSONTextField(null=True)
    edited_signature = models.TextField(blank=True)
    # When somebody must next be told of it, and the revision that they were last told of.
    attention_at = models.DateTimeField(null=True)
    announced_revision = models.PositiveIntegerField(default=0)

    # The tool's contract, as it stood at admission.
    fail_fast = models.BooleanField(default=False)
    sequential = models.BooleanField(default=False)
    task_limit = models.PositiveIntegerField(null=True)
    waits_for = ArrayField(models.UUIDField(), default=list)

    # The job. A queued call is dispatched once its task lets it run, and parked while its
    # upstream has no room.
    dispatched_at = models.DateTimeField(null=True)
    parked = models.BooleanField(default=False)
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
    attachments = JSONTextField(null=True)
    untrusted = models.BooleanField(default=False)
    # Equal for equal results with no successful write between them.
    result_mark = models.TextField(blank=True)
    cache_key = models.TextField(blank=True)
    # A write whose ending the agent has not been told.
    unreported = models.BooleanField(default=False)

    class Meta:
        default_permissions = []
        ordering = ["turn_id", "rank"]
        constraints = [
            models.UniqueConstraint(fields=["turn", "rank"], name="call_place_in_turn"),
            models.CheckConstraint(
                name="open_call_has_deadline",
                condition=~Q(state__in=OPEN, kind=Kind.PLAIN) | Q(deadline__isnull=False),
            ),
        ]
        indexes = [
            models.Index(fields=["task", "signature"], name="call_in_task"),
            models.Index(fields=["task"], name="call_edited", condition=~Q(edited_signature="")),
            models.Index(
                fields=["tool", "id"], name="call_held_by_tool", condition=Q(held_at__isnull=False)
            ),
            models.Index(fields=["id"], name="call_ever_held", condition=Q(held_at__isnull=False)),
            models.Index(
                fields=["attention_at"],
                name="call_needs_attention",
                condition=Q(state=State.HELD, batch=None, attention_at__isnull=False),
            ),
            models.Index(
                fields=["task"],
                name="call_unsettled_in_task",
                condition=Q(state__in=[*OPEN, State.UNKNOWN]),
            ),
            models.Index(
                fields=["state", "deadline"],
                name="call_unsettled",
                condition=Q(state__in=[*OPEN, State.UNKNOWN]),
            ),
            models.Index(
                fields=["upstream", "tool", "id"], name="call_parked", condition=Q(parked=True)
            ),
            models.Index(
                fields=["cache_key", "started_at"], name="call_cached", condition=~Q(cache_key="")
            ),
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


class UpstreamState(models.Model):
    """What all callers share about one upstream at one address. Its row is the lock for claims."""

    key = models.TextField(primary_key=True)
    next_slot = models.DateTimeField(null=True)
    # Calls in a row that found it down, and until when the breaker turns others away.
    failures = models.PositiveIntegerField(default=0)
    open_until = models.DateTimeField(null=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return self.key


class ScopeGeneration(models.Model):
    """Goes up with every write to a scope, which puts its cached reads out of reach."""

    scope = models.TextField(primary_key=True)
    generation = models.BigIntegerField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return self.scope


class AgentUsage(models.Model):
    """How much an agent did in one slice of a sliding window."""

    pk = models.CompositePrimaryKey("agent", "meter", "counts_until")
    agent = models.TextField()
    meter = models.TextField()
    counts_until = models.DateTimeField()
    count = models.PositiveIntegerField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.meter} of {self.agent}"


class Halt(models.Model):
    """The kill switch. While this row exists, the calls that it covers are refused."""

    # "everything", "writes", "tool NAME" or "agent NAME".
    target = models.TextField(primary_key=True)
    reason = models.TextField(blank=True)
    halted_by = models.TextField()
    halted_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        default_permissions = []
        ordering = ["halted_at"]

    def __str__(self) -> str:
        return self.target

    @classmethod
    def covers(cls, agent: str, tool: Tool) -> bool:
        return cls.objects.filter(target__in=cls.targets_over(agent, tool)).exists()

    @staticmethod
    def targets_over(agent: str, tool: Tool) -> set[str]:
        """Each halt that would cover this agent's calls to this tool."""
        targets = {"everything", f"agent {agent}", f"tool {tool.name}"}
        return targets if tool.is_read else targets | {"writes"}


class Replay(models.Model):
    """A comparison of two policies on recorded calls, which a job works through."""

    # A proposal, or one state of the draft.
    subject = models.TextField(unique=True)
    before = JSONTextField()
    after = JSONTextField()
    days = models.PositiveIntegerField()
    asked_at = models.DateTimeField(auto_now_add=True)
    due_at = models.DateTimeField(default=timezone.now)
    attempts = models.PositiveIntegerField(default=0)
    total = models.PositiveIntegerField(default=0)
    done = models.PositiveIntegerField(default=0)
    report = JSONTextField(null=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"replay of {self.subject}"
