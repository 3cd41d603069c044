"""Define the state that limits calls across all tasks."""

from datetime import UTC, datetime

from django.db import models

from registry.policy.compiled import Tool
from registry.policy.spec import UpstreamSpec


class UpstreamState(models.Model):
    """This is the rate, breaker and health of one upstream at one address. Claims lock its row."""

    key = models.TextField(primary_key=True)
    next_slot = models.DateTimeField(null=True)
    # Calls in a row that found it down, and until when the breaker turns others away.
    failures = models.PositiveIntegerField(default=0)
    open_until = models.DateTimeField(null=True)
    # When the log last said that its pinned tools are being checked.
    check_recorded_at = models.DateTimeField(null=True)
    # A call has found it up.
    has_answered = models.BooleanField(default=False, db_default=False)
    # The last error of a call or a test, for staff. It stands until one of them goes well.
    error = models.TextField(blank=True, default="", db_default="")
    error_at = models.DateTimeField(null=True)
    error_stands = models.BooleanField(default=False, db_default=False)
    # No test can disprove the error that stands, so only a call that goes well ends it.
    error_needs_call = models.BooleanField(default=False, db_default=False)
    # The last test of its connection, and when one was last asked for.
    test_asked_at = models.DateTimeField(null=True)
    # A worker clears this when it takes the test on.
    test_asked_by = models.TextField(blank=True, default="", db_default="")
    tested_at = models.DateTimeField(null=True)
    test_passed = models.BooleanField(default=False, db_default=False)
    test_text = models.TextField(blank=True, default="", db_default="")

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return self.key

    @staticmethod
    def key_of(upstream: UpstreamSpec) -> str:
        return f"{upstream.name} at {upstream.address}"[:500]


class SessionUse(models.Model):
    """This says which session of an MCP server last answered one caller."""

    key = models.TextField(primary_key=True)
    session_id = models.TextField()
    since = models.DateTimeField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return self.session_id


class ScopeGeneration(models.Model):
    """This counts the writes to a scope.

    It is part of each cache key, so a write drops cached reads.
    """

    scope = models.TextField(primary_key=True)
    generation = models.BigIntegerField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return self.scope


class AgentUsage(models.Model):
    """This counts what an agent did in one slice of a sliding window."""

    pk = models.CompositePrimaryKey("agent", "meter", "counts_until")
    agent = models.TextField()
    meter = models.TextField()
    counts_until = models.DateTimeField()
    count = models.PositiveIntegerField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.meter} of {self.agent}"


class LimitUse(models.Model):
    """This is what one call adds to one of a limit's totals.

    It outlives its call, so that neither retention nor erasure makes room.
    """

    # A call that has not ended counts from this time, and so lies within every window.
    NOT_ENDED = datetime(9999, 1, 1, tzinfo=UTC)

    # Ids are given out under the limit's lock, so they are in the order of reserving.
    id = models.BigAutoField(primary_key=True)
    call_id = models.UUIDField(db_index=True)
    limit = models.TextField()
    since = models.IntegerField()
    # This digests the limit's name and `since` with the call's key, and so names one total.
    total = models.TextField()
    # The key, for staff. Erasing the call's user blanks both of these.
    label = models.TextField(blank=True)
    user_id = models.TextField(blank=True)
    amount = models.DecimalField(max_digits=42, decimal_places=12)
    is_over = models.BooleanField()
    reserved_at = models.DateTimeField()
    counts_from = models.DateTimeField()

    class Meta:
        default_permissions = []
        indexes = [
            models.Index(
                fields=["total", "counts_from"],
                include=["amount", "is_over", "id"],
                name="limit_use_in_total",
            ),
            models.Index(fields=["limit", "counts_from"], name="limit_use_in_limit"),
        ]

    def __str__(self) -> str:
        return f"use of {self.limit}"


class Halt(models.Model):
    """A halt is one use of the kill switch.

    While this row exists, the calls that it covers are refused.
    """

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
        """Return the target of each halt that would cover this agent's calls to this tool."""
        targets = {"everything", f"agent {agent}", f"tool {tool.name}"}
        return targets if tool.is_read else targets | {"writes"}
