"""Define the accounts that people connect at upstreams, and which agents may use them."""

from django.db import models
from django.db.models import Q

from registry.models.access import Person


class ConnectedAccount(models.Model):
    """This holds the tokens of one sign-in at an upstream. Connecting again makes a new row."""

    # The key of a `registry.policy.logins.Login`.
    login = models.TextField()
    upstream = models.TextField()
    # A shared account has no person.
    person = models.ForeignKey(Person, on_delete=models.CASCADE, null=True, related_name="+")
    connected_at = models.DateTimeField(auto_now_add=True)
    # For a shared account, whose sign-in it is.
    connected_by = models.TextField(blank=True)
    ciphertext = models.TextField()
    has_refresh_token = models.BooleanField()
    # This counts its refreshes, so that only the token that was turned down gets replaced.
    generation = models.PositiveIntegerField(default=0)
    # This is null if the issuer did not say when its token ends.
    refresh_at = models.DateTimeField(null=True)
    # One process at a time refreshes it. The others wait until this at most.
    leased_until = models.DateTimeField(null=True)

    class Meta:
        default_permissions = []
        ordering = ["upstream"]
        constraints = [
            models.UniqueConstraint(fields=["login", "person"], name="one_account_a_person"),
            models.UniqueConstraint(
                fields=["login"], condition=Q(person=None), name="one_shared_account"
            ),
        ]

    def __str__(self) -> str:
        return f"account {self.pk} at {self.upstream}"

    @property
    def context(self) -> str:
        return f"account of {self.person_id} for {self.login}"


class AllowedAgent(models.Model):
    """A person lets whoever holds this agent's keys use their connected accounts."""

    person = models.ForeignKey(Person, on_delete=models.CASCADE, related_name="+")
    agent = models.CharField(max_length=200)
    allowed_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        default_permissions = []
        ordering = ["agent"]
        constraints = [models.UniqueConstraint(fields=["person", "agent"], name="allowed_once")]

    def __str__(self) -> str:
        return f"{self.agent} for {self.person}"
