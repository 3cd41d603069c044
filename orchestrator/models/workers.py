"""Define the workers that are alive, and which of them holds each MCP session."""

from django.db import models

# A running call has this in place of its worker's name once that worker was given up for lost.
LOST_WORKER = "(lost)"


class Worker(models.Model):
    """A worker renews its row every second, and the scheduler deletes one that has gone stale."""

    name = models.TextField(primary_key=True)
    capacity = models.PositiveIntegerField()
    seen_at = models.DateTimeField()
    # It keeps sending itself a test job. These say when the latest one ended, and was sent.
    tested_at = models.DateTimeField(null=True)
    caught_up_to = models.DateTimeField(null=True)
    is_draining = models.BooleanField()
    # The latest outage that it met. `outage_until` is None while that lasts.
    outage = models.TextField(blank=True)
    outage_since = models.DateTimeField(null=True)
    outage_until = models.DateTimeField(null=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"worker {self.name}"


class SessionHolder(models.Model):
    """This names the worker that has an MCP session open. It is blank for a stateless server."""

    key = models.TextField(primary_key=True)
    worker = models.TextField(blank=True)
    used_at = models.DateTimeField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"session {self.key}"
