"""Define the alert."""

from django.db import models
from django.db.models import Q


class Alert(models.Model):
    """An alert covers one stretch of time in which a condition held."""

    key = models.TextField()
    severity = models.TextField()
    title = models.TextField()
    link = models.TextField()
    fired_at = models.DateTimeField()
    resolved_at = models.DateTimeField(null=True)
    acknowledged_at = models.DateTimeField(null=True)
    acknowledged_by = models.TextField(blank=True)

    class Meta:
        app_label = "audit"
        default_permissions = []
        constraints = [
            models.UniqueConstraint(
                fields=["key"], condition=Q(resolved_at=None), name="alert_fires_once"
            )
        ]

    def __str__(self) -> str:
        return self.title
