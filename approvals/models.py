"""Define votes and grants. The held call itself is a row of `orchestrator.models.Call`."""

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models

from orchestrator.models import Call, Task
from plumbing.fields import JSONTextField
from plumbing.ids import new_id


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


class GrantEnding(models.TextChoices):
    USED_UP = "used_up", "Its calls were used up."
    EXPIRED = "expired", "Its time ran out."
    TASK_CLOSED = "task_closed", "Its task was closed."
    TASK_RENEWED = "task_renewed", "Its task was renewed."
    UNTRUSTED = "untrusted", "Its task saw untrusted content."
    CHANGED = "changed", "The tool, its upstream, its credential or the route changed."
    GIVER_LAPSED = "giver_lapsed", "Its giver lost the right to decide such calls."
    REVOKED = "revoked", "A reviewer ended it."
    RESTORED = "restored", "It was restored from a backup, and may have been used since."


class Grant(models.Model):
    """A grant is a reviewer's bounded approval of further calls like one that they saw.

    Only a transaction on its task uses or ends it, so its count holds under races.
    """

    id = models.UUIDField(primary_key=True, default=new_id)
    task = models.ForeignKey(Task, on_delete=models.CASCADE, related_name="grants")
    # The call that the reviewer saw and approved.
    call = models.ForeignKey(Call, on_delete=models.CASCADE, related_name="grants_given")
    person = models.ForeignKey(settings.AUTH_USER_MODEL, on_delete=models.PROTECT)
    tool = models.TextField()
    # The call's arguments as approved, since it may be held again and edited. Those that are shown
    # are masked, so each also has a keyed digest of its real value.
    arguments = JSONTextField()
    marks = JSONTextField()
    # The bounded arguments, as the API takes them. All others must equal the approved ones.
    bounds = JSONTextField()
    reasons = JSONTextField()
    route_names = ArrayField(models.TextField())
    route_groups = ArrayField(models.TextField())
    max_calls = models.PositiveIntegerField()
    used = models.PositiveIntegerField(default=0)
    created_at = models.DateTimeField()
    expires_at = models.DateTimeField()

    # What must not change. `policy_version` is the latest version that `binding` is known to fit.
    binding = models.TextField()
    policy_version = models.IntegerField()
    task_budget_from = models.DateTimeField()

    ended_at = models.DateTimeField(null=True)
    ending = models.TextField(choices=GrantEnding, blank=True)
    # It no longer counts even for the calls that it has let through, if they are still unsent.
    void = models.BooleanField(default=False)

    class Meta:
        default_permissions = []
        ordering = ["id"]
        constraints = [
            models.CheckConstraint(
                name="grant_keeps_its_count", condition=models.Q(used__lte=models.F("max_calls"))
            )
        ]
        indexes = [
            models.Index(fields=["id"], name="grant_in_force", condition=models.Q(ended_at=None))
        ]

    def __str__(self) -> str:
        return f"grant {self.id}"

    @property
    def calls_left(self) -> int:
        return self.max_calls - self.used

    @property
    def calls_let_through(self) -> models.QuerySet[Call]:
        return Call.objects.filter(task=self.task_id, grant_id=self.id)
