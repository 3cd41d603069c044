"""Define how the policy itself may be changed."""

from datetime import datetime, timedelta

from django.db import models
from django.utils import timezone

from registry.models.access import Person
from registry.models.base import DraftModel, NamedModel
from registry.policy.spec import GovernanceSpec

REVIEW_EVERY = timedelta(days=90)


class Governance(DraftModel):
    """This is the draft's one row of settings."""

    spec = GovernanceSpec

    four_eyes = models.BooleanField(
        "second-person review",
        default=False,
        help_text="A publish, and a change to people, credentials, channels or agents' keys, "
        "becomes a proposal that another governance user must accept. So does switching this off.",
    )

    class Meta:
        verbose_name = verbose_name_plural = "governance"

    def __str__(self) -> str:
        return "Settings"


class OwnedPolicy(NamedModel):
    """This is a policy that somebody answers for, and looks at again every 90 days."""

    owner = models.ForeignKey(
        Person, on_delete=models.SET_NULL, null=True, blank=True, related_name="+"
    )
    reviewed_at = models.DateTimeField(default=timezone.now, editable=False)

    class Meta(NamedModel.Meta):
        abstract = True

    @property
    def review_due_at(self) -> datetime:
        return self.reviewed_at + REVIEW_EVERY
