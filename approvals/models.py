"""Define the vote. The held call itself is a row of `orchestrator.models.Call`."""

from django.conf import settings
from django.db import models

from orchestrator.models import Call
from plumbing.fields import JSONTextField


class VoteChoice(models.TextChoices):
    APPROVE = "approve"
    REJECT = "reject"


class Vote(models.Model):
    """A vote is one person's decision on one revision of a held call."""

    call = models.ForeignKey(Call, on_delete=models.CASCADE, related_name="votes", db_index=False)
    revision = models.PositiveIntegerField()
    person = models.ForeignKey(settings.AUTH_USER_MODEL, on_delete=models.PROTECT)
    decision = models.TextField(choices=VoteChoice)
    comment = models.TextField(blank=True)
    # The routes that the person could speak for at the time.
    routes = JSONTextField()
    created_at = models.DateTimeField()
    # The person lost the right to it before the call was sent.
    void = models.BooleanField(default=False, db_default=False)

    class Meta:
        default_permissions = []
        ordering = ["created_at"]
        constraints = [
            models.UniqueConstraint(
                fields=["call", "revision", "person", "decision"], name="one_vote_per_person"
            )
        ]

    def __str__(self) -> str:
        return f"{self.decision} by {self.person}"
