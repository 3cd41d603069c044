"""Define the tables of the hash chain over the log."""

from django.db import models
from django.utils import timezone

from plumbing.fields import JSONTextField


class Unsealed(models.Model):
    """This row queues an event for the sealer.

    Events commit out of order, so a cursor over ids would skip some.
    """

    event_id = models.BigIntegerField(primary_key=True)
    time = models.DateTimeField()
    # The event is already in the tallies, because a dashboard could not wait for the sealer.
    counted = models.BooleanField(db_default=False)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"unsealed event #{self.pk}"


class Seal(models.Model):
    """A seal is an event's place in the chain."""

    number = models.BigIntegerField(primary_key=True)
    event_id = models.BigIntegerField()
    leaf = models.BinaryField()
    # The partition that holds the event, or held it before it was archived.
    part = models.TextField()

    class Meta:
        default_permissions = []
        # The sealer must not take a sealed event again, whatever its queue says.
        indexes = [models.Index(fields=["event_id"], name="audit_seal_event")]

    def __str__(self) -> str:
        return f"record {self.number}"


class Checkpoint(models.Model):
    """A checkpoint is the signed head of the chain after record `number`.

    All is text, exactly as it was signed.
    """

    number = models.BigIntegerField(primary_key=True)
    head = models.TextField()
    time = models.TextField()
    key = models.TextField()
    signature = models.TextField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.number}:{self.head}"


class Notice(models.Model):
    """A notice is a signed statement about records that are gone: an archive, or a new start."""

    statement = JSONTextField()

    class Meta:
        default_permissions = []
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"notice {self.pk}"


class Cursor(models.Model):
    """A cursor marks the last record that a receiver has taken."""

    MOST_AT_ONCE = 500

    receiver = models.TextField(primary_key=True)
    number = models.BigIntegerField(default=0)
    due_at = models.DateTimeField(default=timezone.now)
    failures = models.PositiveIntegerField(default=0)
    error = models.TextField(blank=True)
    # The most records in the next request. It is stored, as narrowing may take more than one job.
    at_once = models.PositiveIntegerField(default=MOST_AT_ONCE, db_default=MOST_AT_ONCE)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.receiver} at record {self.number}"
