"""Define events, their payloads, and the index that finds them."""

from typing import Any

from django.db import models

from plumbing import jsontext


class Retention(models.TextChoices):
    """This is an event's retention class.

    Each class has its own partitions, and its own time to be dropped.
    """

    READ = "read"
    WRITE = "write"


class Event(models.Model):
    """An event is one thing that happened.

    It names everything by value, so it outlives what it describes.
    """

    id = models.BigAutoField(primary_key=True)
    time = models.DateTimeField()
    retention = models.TextField(choices=Retention)
    kind = models.TextField()
    actor = models.TextField()
    agent = models.TextField(blank=True)
    user = models.TextField(blank=True)
    task = models.UUIDField(null=True)
    task_type = models.TextField(blank=True)
    trace_id = models.TextField(blank=True)
    call = models.UUIDField(null=True)
    tool = models.TextField(blank=True)
    operation = models.TextField(blank=True)
    risk = models.TextField(blank=True)
    code = models.TextField(blank=True)
    policy_version = models.IntegerField(null=True)
    # SHA-256 of the payload's salt and body: it proves the payload, and reveals nothing without it.
    digest = models.BinaryField()

    # `audit.models.queries` fills this in. It is None if somebody has removed the payload by force.
    content: "Payload | None"

    class Meta:
        default_permissions = ["view"]

    def __str__(self) -> str:
        return f"{self.kind} #{self.pk}"

    @property
    def detail(self) -> dict[str, Any]:
        if self.content is None:
            return {"missing": True}
        if self.content.erasure:
            return {"erased": True}
        try:
            return dict(jsontext.restore(self.content.body))
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            # A log that has been tampered with must stay readable.
            return {"unreadable": self.content.body}


class Payload(models.Model):
    """A payload holds an event's arguments, reasons and results.

    It is kept apart because it holds personal data.
    """

    event_id = models.BigIntegerField(primary_key=True)
    time = models.DateTimeField()
    retention = models.TextField(choices=Retention)
    salt = models.BinaryField()
    body = models.TextField()
    # The signed statement that stands in for an erased salt and body.
    erasure = models.TextField(db_default="")

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"payload of event #{self.pk}"


class Block(models.Model):
    """A block is a Bloom filter over a run of events. `audit.search.index` says how it is made."""

    number = models.BigIntegerField(primary_key=True)
    earliest = models.DateTimeField()
    latest = models.DateTimeField()
    bits = models.BinaryField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"block {self.number}"
