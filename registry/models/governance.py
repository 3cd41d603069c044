"""How the policy itself may be changed."""

from datetime import datetime, timedelta

from django.db import models
from django.utils import timezone

from plumbing.fields import JSONTextField
from registry.models.access import Person
from registry.models.base import DraftModel, NamedModel
from registry.policy.spec import GovernanceSpec

REVIEW_EVERY = timedelta(days=90)


class Governance(DraftModel):
    """The draft's one row of settings."""

    spec = GovernanceSpec

    four_eyes = models.BooleanField(
        "second-person review",
        default=False,
        help_text="A publish, or a change to a reviewer group, becomes a proposal that another "
        "governance user must accept. So does switching this off.",
    )

    class Meta:
        verbose_name = verbose_name_plural = "governance"

    def __str__(self) -> str:
        return "Settings"


class OwnedPolicy(NamedModel):
    """A policy that somebody answers for, and looks at again every 90 days."""

    owner = models.ForeignKey(
        Person, on_delete=models.SET_NULL, null=True, blank=True, related_name="+"
    )
    reviewed_at = models.DateTimeField(default=timezone.now, editable=False)

    class Meta(NamedModel.Meta):
        abstract = True

    @property
    def review_due_at(self) -> datetime:
        return self.reviewed_at + REVIEW_EVERY


class Proposal(models.Model):
    """A frozen change that waits for a second person: a whole policy, or one person's groups."""

    class State(models.TextChoices):
        OPEN = "open"
        ACCEPTED = "accepted"
        DECLINED = "declined"

    member = models.ForeignKey(Person, on_delete=models.CASCADE, null=True, related_name="+")
    # What was in force when it was made, which must still be so when it is accepted.
    before = JSONTextField()
    after = JSONTextField()
    note = models.TextField(blank=True)
    proposed_by = models.TextField()
    # By id, since a person can be renamed. Null for the command line.
    proposer = models.ForeignKey(Person, on_delete=models.PROTECT, null=True, related_name="+")
    proposed_at = models.DateTimeField(auto_now_add=True)
    state = models.TextField(choices=State, default=State.OPEN)
    decided_by = models.TextField(blank=True)

    class Meta:
        default_permissions = []
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"proposal {self.pk}"
