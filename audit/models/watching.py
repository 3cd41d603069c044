"""What the log adds up to, what it should add up to, and what went wrong."""

from decimal import Decimal

from django.core.validators import MinValueValidator
from django.db import models
from django.db.models import Q


class Tally(models.Model):
    """How often something was measured in one stretch of time, and the sum of its amounts."""

    pk = models.CompositePrimaryKey(
        "measure", "grain_s", "start", "tool", "agent", "task_type", "label"
    )
    measure = models.TextField()
    grain_s = models.IntegerField()
    start = models.DateTimeField()
    tool = models.TextField()
    agent = models.TextField()
    task_type = models.TextField()
    label = models.TextField()
    count = models.BigIntegerField()
    total = models.DecimalField(max_digits=40, decimal_places=12)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.measure} at {self.start}"


class Objective(models.Model):
    """The part of an SLO that staff can edit."""

    name = models.TextField(primary_key=True)
    target = models.DecimalField(
        max_digits=6,
        decimal_places=2,
        validators=[MinValueValidator(Decimal(0))],
        help_text="In percent. For latency, in percent of each tool's SLA.",
    )
    alert_at = models.DecimalField(
        max_digits=6,
        decimal_places=2,
        validators=[MinValueValidator(Decimal(0))],
        help_text="In the same unit. A value worse than this fires an alert.",
    )
    min_sample = models.PositiveIntegerField(
        "minimum sample",
        validators=[MinValueValidator(1)],
        help_text="With fewer calls or tasks in the window, no alert fires.",
    )

    class Meta:
        default_permissions = []
        verbose_name = "SLO target"

    def __str__(self) -> str:
        return self.name


class Alert(models.Model):
    """One spell of one condition."""

    key = models.TextField()
    severity = models.TextField()
    title = models.TextField()
    link = models.TextField()
    fired_at = models.DateTimeField()
    resolved_at = models.DateTimeField(null=True)
    acknowledged_at = models.DateTimeField(null=True)
    acknowledged_by = models.TextField(blank=True)

    class Meta:
        default_permissions = []
        constraints = [
            models.UniqueConstraint(
                fields=["key"], condition=Q(resolved_at=None), name="alert_fires_once"
            )
        ]

    def __str__(self) -> str:
        return self.title


class Incident(models.Model):
    """Harm that a call or a task did, or nearly did, as a person judged it."""

    class Severity(models.TextChoices):
        CRITICAL = "critical"
        HIGH = "high"
        MEDIUM = "medium"
        LOW = "low"

    severity = models.TextField(choices=Severity)
    note = models.TextField(blank=True)
    task = models.UUIDField(null=True)
    call = models.UUIDField(null=True)
    user = models.TextField(blank=True)
    tool = models.TextField(blank=True)
    # Those of the call or the task, and not of the day on which somebody noticed.
    occurred_at = models.DateTimeField()
    policy_version = models.IntegerField()
    recorded_by = models.TextField()

    class Meta:
        default_permissions = []
        ordering = ["-occurred_at"]

    def __str__(self) -> str:
        return f"incident {self.pk}"
