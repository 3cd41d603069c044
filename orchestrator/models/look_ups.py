"""Define the look-up, which is the latest reading of a call's target, and a target's queue."""

from django.db import models

from orchestrator.models.calls import Call
from plumbing.fields import JSONTextField


class LookUp(models.Model):
    call = models.OneToOneField(
        Call, primary_key=True, on_delete=models.CASCADE, related_name="look_up"
    )
    # A reading that has been asked for takes up room at this upstream until then at most.
    upstream = models.TextField(blank=True)
    busy_until = models.DateTimeField(null=True)
    # It may start at this time, and has not yet been stored.
    due_at = models.DateTimeField(null=True)

    # This is a digest of the read tool's name and arguments. It is blank before the first reading.
    request = models.TextField(blank=True)
    policy_version = models.IntegerField(default=0)
    # Rules judge the target as the upstream gave it, and that may hold secrets.
    encrypted_target = models.TextField(blank=True)
    # The part that the policy reads, cleaned, for staff.
    shown = JSONTextField(null=True)
    # If it could not be read, the model is told this.
    fault = models.TextField(blank=True)
    retryable = models.BooleanField(default=False)
    # This is cleared when the call has waited, since the reading can no longer let it be sent.
    read_at = models.DateTimeField(null=True)

    class Meta:
        default_permissions = []
        indexes = [
            models.Index(
                fields=["upstream", "busy_until"],
                name="look_up_busy",
                condition=models.Q(busy_until__isnull=False),
            )
        ]

    def __str__(self) -> str:
        return f"target of call {self.pk}"


class TargetQueueEntry(models.Model):
    """An entry is a dispatched write's place among those with the same look-up, in order of id."""

    call = models.ForeignKey(Call, on_delete=models.CASCADE, related_name="+")
    request = models.TextField(db_index=True)
    at_front = models.BooleanField(default=False)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"place of call {self.call_id}"
