"""Define the changes that wait for a second person."""

import json
from collections.abc import Mapping
from typing import ClassVar

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q

from audit.log import person_actor
from plumbing import encryption
from plumbing.fields import JSONTextField
from registry.models.access import Person
from registry.roles import GOVERN


class Proposals(models.Manager["Proposal"]):
    def open(self) -> models.QuerySet["Proposal"]:
        return self.filter(state=Proposal.State.OPEN)

    def waiting_for(self, person: Person) -> models.QuerySet["Proposal"]:
        """Give the open proposals that are not by or about this person, nor accepted by them."""
        others = self.open().exclude(proposer=person).exclude(member=person)
        return others.exclude(co_proposers=person).exclude(acceptors=person, proposer=None)


class Proposal(models.Model):
    """A proposal is a frozen change to the policy or an object, waiting for a second person."""

    class Kind(models.TextChoices):
        POLICY = "policy"
        PERSON = "person"
        CREDENTIAL = "credential"
        CHANNEL = "channel"
        KEY = "key"
        ACCOUNT = "account"

    class State(models.TextChoices):
        OPEN = "open"
        ACCEPTED = "accepted"
        DECLINED = "declined"
        # Its proposer was deactivated, or lost the role.
        LAPSED = "lapsed"

    kind = models.TextField(choices=Kind, default=Kind.POLICY, db_default=Kind.POLICY)
    # The object's name. A key goes by its agent's.
    name = models.TextField(blank=True, default="", db_default="")
    # The person whom it is about, if they exist.
    member = models.ForeignKey(Person, on_delete=models.CASCADE, null=True, related_name="+")
    # The state that it was made against, which must still hold when it is accepted.
    before = JSONTextField()
    fingerprint = models.TextField(blank=True, default="", db_default="")
    after = JSONTextField()
    encrypted_secrets = models.TextField(blank=True, default="", db_default="")
    # What their sources said of the tools that it imports, for the draft once it is accepted.
    sources = JSONTextField(null=True)
    note = models.TextField(blank=True)
    proposed_by = models.TextField()
    # This goes by id, as a person can be renamed. It is null for the operator and the provider.
    proposer = models.ForeignKey(Person, on_delete=models.PROTECT, null=True, related_name="+")
    # What the proposer had to hold, and must still hold when it is accepted.
    permissions = ArrayField(models.TextField(), default=list, db_default=[])
    # Those who proposed the same while it was open.
    co_proposers = models.ManyToManyField(Person, related_name="+")
    acceptors = models.ManyToManyField(Person, related_name="+")
    proposed_at = models.DateTimeField(auto_now_add=True)
    state = models.TextField(choices=State, default=State.OPEN)
    decided_by = models.TextField(blank=True)

    objects: ClassVar[Proposals] = Proposals()

    class Meta:
        default_permissions = []
        ordering = ["-pk"]
        constraints = [
            models.CheckConstraint(
                name="only_open_proposals_hold_secrets",
                condition=Q(state="open") | Q(encrypted_secrets=""),
            )
        ]

    def __str__(self) -> str:
        return f"proposal {self.pk}"

    @property
    def acceptances_needed(self) -> int:
        """Return one, or two without a proposer, as either acceptor may then be its author."""
        return 1 if self.proposer_id else 2

    @property
    def proposer_counts(self) -> bool:
        """Say whether its proposer, if it has one, could still propose it."""
        proposer = self.proposer
        return proposer is None or (proposer.is_active and proposer.has_perms(self.permissions))

    @property
    def accepted_by(self) -> str:
        return ", ".join(person_actor(person.username) for person in self.acceptors.order_by("pk"))

    def is_by(self, person: Person) -> bool:
        return person.pk == self.proposer_id or self.co_proposers.contains(person)

    def counted_acceptors(self) -> list[Person]:
        """List those who have accepted it, and still could."""
        return [p for p in self.acceptors.all() if p.has_perm(GOVERN) and not self.is_by(p)]

    @property
    def context(self) -> str:
        return f"secrets of proposal {self.pk}"

    def keep_secrets(self, secrets: Mapping[str, str]) -> None:
        self.encrypted_secrets = encryption.encrypt(json.dumps(secrets), context=self.context)
        self.save(update_fields=["encrypted_secrets"])

    def secrets(self) -> dict[str, str]:
        if not self.encrypted_secrets:
            return {}
        return dict(json.loads(encryption.decrypt(self.encrypted_secrets, context=self.context)))
