"""Define the call, with its states and kinds."""

from dataclasses import replace

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q
from django.db.models.functions import Coalesce

from orchestrator.gate import TaskState
from orchestrator.models.tasks import Task, Turn, UsageField
from plumbing.fields import JSONTextField
from plumbing.ids import new_id

# The key in `history` of the user, role and host of a person who has signed in.
SIGNED_IN = "signed_in"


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
# A call in one of these states can still change. Partial indexes depend on this list.
NOT_FINAL = [*OPEN, State.UNKNOWN]
# These columns can be large, so a list of calls leaves them behind.
RESULT_COLUMNS = ("data", "full_result", "full_text", "attachments", "reply_headers", "mcp_result")
# When the hold of a call that is no longer held ended.
DECIDED_AT = Coalesce("approved_at", "ended_at", "held_at")
# The flag of a joined write that was taken for a resend only because it came so soon.
IN_WINDOW = "in_window"
# The flag of a batch's item that a reviewer left out.
DROPPED = "dropped"
# These flag a call whose MCP session is not the one that its caller last had, and one during which
# the server asked for input.
SESSION_REPLACED, INPUT_REFUSED = "session_replaced", "input_refused"


class Kind(models.TextChoices):
    """The kind says what a row stands for.

    Only a plain call is ever sent, and the state of the others follows from the plain calls.
    """

    PLAIN = "plain"
    BATCH = "batch"  # stands for its items
    JOINED = "joined"  # a resend or a wait, which stands for the earlier call
    BUILT_IN = "built-in"  # answered at admission


def _sibling(related_name: str) -> "models.ForeignKey[Call | None, Call | None]":
    """Return a link to another call of the same task.

    Such calls are deleted together, so it needs no index or constraint.
    """
    return models.ForeignKey(
        "self",
        null=True,
        on_delete=models.DO_NOTHING,
        db_index=False,
        db_constraint=False,
        related_name=related_name,
    )


class Call(models.Model):
    """A call is one use of a tool, from admission to answer.

    While it is held, this row is the approval request.
    """

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="calls", db_index=False)
    turn = models.ForeignKey(Turn, on_delete=models.CASCADE, related_name="calls", db_index=False)
    # The place in the model's message, or for an item, in its batch.
    index = models.PositiveSmallIntegerField()
    # The place in the turn's order of running, where a call comes after those it depends on.
    rank = models.PositiveSmallIntegerField()
    created_at = models.DateTimeField()
    trace_id = models.TextField()
    parent_span = models.TextField(blank=True)
    kind = models.TextField(choices=Kind, default=Kind.PLAIN)
    batch = _sibling("+")
    joins = _sibling("+")
    # The earlier write that this one may be a resend of. Only a person can tell.
    duplicate_of = _sibling("+")

    # These hold what the model proposed. `arguments` is masked, and if that changed it, the real
    # ones are encrypted.
    proposed_name = models.TextField()
    proposed_id = models.TextField(blank=True)
    proposed_kind = models.TextField()
    reason = models.TextField(blank=True)
    arguments = JSONTextField()
    encrypted_arguments = models.TextField(blank=True, db_column="sealed_arguments")
    # Equal for calls with the same tool and submitted arguments.
    signature = models.TextField(blank=True)

    # The gate's other inputs at admission, for replay.
    argument_fault = models.TextField(blank=True)
    task_was_trusted = models.BooleanField()
    task_had_used = UsageField()
    task_budget_from = models.DateTimeField()
    history = JSONTextField(default=dict)

    # These hold the gate's latest decision.
    policy_version = models.IntegerField()
    admitted = models.BooleanField(default=False)
    tool = models.TextField(blank=True)
    upstream = models.TextField(blank=True)
    operation = models.TextField(blank=True)
    risk = models.TextField(blank=True)
    timeout_s = models.FloatField(default=0)
    charge = UsageField(default=dict)
    # It has rows in `LimitUse`. Most calls have none, and are spared the queries.
    uses_limits = models.BooleanField(default=False, db_default=False)
    # The gate's verdict depends on its target. Until that is first read, it is undecided.
    needs_target = models.BooleanField(default=False, db_default=False)
    undecided = models.BooleanField(default=False, db_default=False)

    state = models.TextField(choices=State)
    # An unknown outcome has one if its worker was lost. It cannot be settled before then.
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
    # The grant that approved this revision, in place of a vote.
    grant_id = models.UUIDField(null=True)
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
    # upstream or the workers have no room.
    dispatched_at = models.DateTimeField(null=True)
    parked = models.BooleanField(default=False)
    started_at = models.DateTimeField(null=True)
    # This counts the claims on the call, so it also tells the present claim from an earlier one.
    lease = models.PositiveIntegerField(default=0)
    # Once this equals `lease`, the upstream has answered, though the ending is not yet recorded.
    answered_lease = models.PositiveIntegerField(default=0, db_default=0)
    # The worker that is running it.
    worker = models.TextField(blank=True, default="", db_default="")
    ended_at = models.DateTimeField(null=True)

    # The answer, sanitised. A result is `data`, or if that is too long, `full_result`. If the text
    # that a model reads is too long, `excerpt` is its start.
    code = models.TextField(blank=True)
    message = models.TextField(blank=True)
    upstream_message = models.TextField(blank=True)
    retryable = models.BooleanField(default=False)
    effect = models.TextField(blank=True)
    flags = JSONTextField(default=list)
    data = JSONTextField(null=True)
    excerpt = models.TextField(blank=True)
    full_result = JSONTextField(null=True)
    # The whole of that text, unless it is just `full_result`.
    full_text = JSONTextField(null=True)
    attachments = JSONTextField(null=True)
    reply_headers = JSONTextField(null=True)
    # What else `/mcp` needs to pass the result on. In its `content`, a number is an attachment's.
    mcp_result = JSONTextField(null=True)
    untrusted = models.BooleanField(default=False)
    # Its task was still trusted after this result, so the result's values are grounded.
    grounds = models.BooleanField(default=False, db_default=False)
    # Equal for equal results.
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
            models.Index(DECIDED_AT, name="call_decided", condition=Q(held_at__isnull=False)),
            models.Index(
                fields=["attention_at"],
                name="call_needs_attention",
                condition=Q(state=State.HELD, batch=None, attention_at__isnull=False),
            ),
            models.Index(
                fields=["task"],
                name="call_unsettled_in_task",
                condition=Q(state__in=NOT_FINAL),
            ),
            models.Index(
                fields=["state", "deadline"],
                name="call_unsettled",
                condition=Q(state__in=NOT_FINAL),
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
    def distrust(self) -> str:
        """Say why it is judged as untrusted. Clearing its task's distrust does not clear that."""
        task = self.task
        is_from_before = task.cleared_at and self.created_at <= task.cleared_at[-1]
        return task.cleared_distrust if is_from_before else task.untrusted_because

    def task_state(self) -> TaskState:
        return replace(self.task.state(), untrusted_because=self.distrust)

    @property
    def has_summary(self) -> bool:
        """Say whether `summary` is staff's sentence, and not just the tool and its arguments."""
        return self.summary.partition(" (")[0] != self.tool

    @property
    def is_write(self) -> bool:
        """Say whether the operation is anything but a read.

        A call to an unknown tool is not a write.
        """
        return self.operation not in ("", "read")
