"""Define the incident."""

from django.db import models


class Incident(models.Model):
    """An incident is harm that a call or a task did, or nearly did, as a person judged it."""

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
    # These are the call's or the task's time and version, not those of the day of the report.
    occurred_at = models.DateTimeField()
    policy_version = models.IntegerField()
    recorded_by = models.TextField()

    class Meta:
        app_label = "audit"
        default_permissions = []
        ordering = ["-occurred_at"]

    def __str__(self) -> str:
        return f"incident {self.pk}"
