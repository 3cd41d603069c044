"""Define the MCP hosts that people sign in from. django-oauth-toolkit keeps their tokens."""

from typing import ClassVar

from django.db import models
from django.utils import timezone
from oauth2_provider.models import Application

from plumbing.fields import LinesField
from registry.models.access import Person


class Host(Application):
    """A host is a program that people sign in from. OAuth calls it a client."""

    class Meta:
        proxy = True
        ordering = ["-created"]
        verbose_name = "MCP host"


class HostRegistration(models.Model):
    """This one row says which hosts may register themselves."""

    by_request = models.BooleanField(
        "by dynamic registration",
        default=True,
        help_text="A host asks for a client id. Most desktop hosts do.",
    )
    by_document = models.BooleanField(
        "by a metadata document",
        default=True,
        help_text="A host's client id is an address that Callwarden reads. Switch this off if "
        "Callwarden cannot reach the internet.",
    )
    destinations = LinesField(
        "only if they redirect to",
        default=list,
        blank=True,
        help_text="One per line: a site such as claude.ai, localhost for the person's own "
        "computer, or a program such as cursor://. Blank: anywhere.",
    )

    class Meta:
        verbose_name = verbose_name_plural = "registration of hosts"

    def __str__(self) -> str:
        return "Hosts that register themselves"

    @classmethod
    def current(cls) -> "HostRegistration":
        return cls.objects.get_or_create(pk=1)[0]


class Consents(models.Manager["Consent"]):
    def in_force(self) -> models.QuerySet["Consent"]:
        return self.filter(ends_at__gt=timezone.now())


class Consent(models.Model):
    """A consent lets one host act for one person, as one agent. Its tokens last no longer."""

    person = models.ForeignKey(Person, on_delete=models.CASCADE, related_name="consents")
    host = models.ForeignKey(Host, on_delete=models.CASCADE, related_name="consents")
    agent = models.CharField(max_length=200)
    # Where the person was told that their browser would go.
    destination = models.TextField()
    given_at = models.DateTimeField()
    # An ended one is kept for a while, so that its host is not pruned as never used.
    ends_at = models.DateTimeField()

    objects: ClassVar[Consents] = Consents()

    class Meta:
        default_permissions = []
        ordering = ["-given_at"]
        constraints = [models.UniqueConstraint(fields=["person", "host"], name="one_consent")]

    def __str__(self) -> str:
        return f"consent of {self.person} to {self.host}"
