"""The log and its seals. All but the sealer's queue refuse UPDATE, DELETE and TRUNCATE."""

import json
from typing import Any

from django.db import models
from django.db.models import Q


class Retention(models.TextChoices):
    """The first level of partitioning, so that each class can be dropped on its own schedule."""

    READ = "read"
    WRITE = "write"


class Event(models.Model):
    """One thing that happened. It names everything by value, so it outlives what it describes."""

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

    class Meta:
        default_permissions = ["view"]
        indexes = [
            models.Index(fields=["task"], name="audit_event_task", condition=Q(task__isnull=False)),
            models.Index(fields=["call"], name="audit_event_call", condition=Q(call__isnull=False)),
        ]

    def __str__(self) -> str:
        return f"{self.kind} #{self.pk}"

    @property
    def detail(self) -> dict[str, Any]:
        return dict(json.loads(self.payload.body))


class Payload(models.Model):
    """An event's arguments, reasons and results. Kept apart because it holds personal data."""

    event = models.OneToOneField(
        Event, primary_key=True, on_delete=models.DO_NOTHING, db_constraint=False
    )
    time = models.DateTimeField()
    retention = models.TextField(choices=Retention)
    salt = models.BinaryField()
    body = models.TextField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"payload of event #{self.pk}"


class Unsealed(models.Model):
    """The sealer's queue. Events commit out of order, so a cursor over ids would skip some."""

    event_id = models.BigIntegerField(primary_key=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"unsealed event #{self.pk}"


class Seal(models.Model):
    """An event's place in the chain."""

    number = models.BigIntegerField(primary_key=True)
    event_id = models.BigIntegerField()
    leaf = models.BinaryField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"record {self.number}"


class Checkpoint(models.Model):
    """The signed head of the chain after record `number`. All is text, exactly as it was signed."""

    number = models.BigIntegerField(primary_key=True)
    head = models.TextField()
    time = models.TextField()
    key = models.TextField()
    signature = models.TextField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.number}:{self.head}"
