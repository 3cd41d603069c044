"""Define the index of calls, which is made from sealed events and holds nothing else."""

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import GinIndex
from django.contrib.postgres.search import SearchVectorField
from django.db import models
from django.db.models import Q


class CallEntry(models.Model):
    """An entry finds and counts one call. What is shown of the call is read from its events."""

    call = models.UUIDField(primary_key=True)
    event_ids = ArrayField(models.BigIntegerField())
    time = models.DateTimeField()
    # When a reviewer, a grant or the deadline ended its hold, and when it ended.
    decided_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True)
    # A batch is not listed. Its entry is for its items, whose votes are among its events.
    is_batch = models.BooleanField()
    batch = models.UUIDField(null=True)

    # These are counted.
    tool = models.TextField()
    agent = models.TextField()
    user = models.TextField()
    task_type = models.TextField()
    outcome = models.TextField()
    approvers = ArrayField(models.TextField())
    rejected_by = models.TextField()
    is_granted = models.BooleanField()
    held_s = models.FloatField(null=True)
    rules = ArrayField(models.TextField())
    argument_names = ArrayField(models.TextField())

    # These are searched. `audit.calls.terms` says what they hold.
    terms = SearchVectorField()
    numbers = models.JSONField()

    class Meta:
        default_permissions = []
        indexes = [
            GinIndex(fields=["terms"], name="audit_call_terms"),
            models.Index(fields=["time", "call"], name="audit_call_time"),
            models.Index(fields=["ended_at"], name="audit_call_ended"),
            models.Index(
                fields=["decided_at"], name="audit_call_decided", condition=~Q(decided_at=None)
            ),
            models.Index(fields=["batch"], name="audit_call_batch", condition=~Q(batch=None)),
            models.Index(fields=["time"], name="audit_call_ruled", condition=~Q(rules=[])),
        ]

    def __str__(self) -> str:
        return f"entry of call {self.call}"


class CallIndexCursor(models.Model):
    """This one row names the last record that the index of calls has taken in.

    A migration that deletes it and the entries has the index made anew.
    """

    id = models.BooleanField(primary_key=True, default=True)
    number = models.BigIntegerField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"index of calls at record {self.number}"
