"""Define channels, and the notifications that wait in the outbox."""

from typing import Any

from django.db import models
from django.db.models import Q

from plumbing import encryption
from plumbing.fields import JSONTextField, LinesField
from plumbing.http.origins import origin
from plumbing.ids import new_id


class Channel(models.Model):
    """A channel is somewhere that notifications go."""

    class Kind(models.TextChoices):
        EMAIL = "email", "E-mail"
        SLACK = "slack", "Slack-compatible webhook"
        WEBHOOK = "webhook", "Signed webhook"

    name = models.SlugField(max_length=200, unique=True, help_text="Routes refer to this name.")
    kind = models.CharField(max_length=10, choices=Kind)
    recipients = LinesField(default=list, blank=True, help_text="For e-mail: one address per line.")
    # A webhook's URL is often a secret itself.
    encrypted_url = models.TextField(blank=True, db_column="sealed_url")
    encrypted_key = models.TextField(blank=True, db_column="sealed_key")
    is_default = models.BooleanField(
        "default", default=False, help_text="Also gets what no route names a channel for."
    )
    takes_alerts = models.BooleanField(
        "alerts", default=False, help_text="Gets each alert when it fires and when it resolves."
    )
    gather_s = models.PositiveSmallIntegerField(
        "gather for", default=10, help_text="In seconds. What arrives in this time is sent as one."
    )

    class Meta:
        default_permissions = []
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    @property
    def context(self) -> str:
        return f"channel {self.name}"

    @property
    def origin(self) -> str:
        """Return the part of the URL that may be shown. It is blank without a URL that decrypts."""
        try:
            return origin(self.decrypt(self.encrypted_url)) if self.encrypted_url else ""
        except encryption.CannotDecrypt:
            return ""

    @property
    def receiver(self) -> dict[str, Any]:
        """Say who gets its notifications, for the log."""
        if self.kind == self.Kind.EMAIL:
            return {"recipients": self.recipients}
        return {"origin": self.origin}

    def set_secrets(self, *, url: str = "", key: str = "") -> None:
        """Set the URL and the key.

        A blank keeps its value, except that a key never follows the URL to another origin.
        """
        if url:
            if origin(url) != self.origin:
                self.encrypted_key = ""
            self.encrypted_url = self.encrypt(url)
        if key:
            self.encrypted_key = self.encrypt(key)

    def encrypt(self, value: str) -> str:
        return encryption.encrypt(value, context=self.context)

    def decrypt(self, ciphertext: str) -> str:
        return encryption.decrypt(ciphertext, context=self.context)


class Notification(models.Model):
    """A notification is one message to one channel.

    Until its first attempt, further items join it.
    """

    id = models.UUIDField(primary_key=True, default=new_id)
    channel = models.ForeignKey(Channel, on_delete=models.CASCADE, related_name="notifications")
    # The first few in full, and how many there were.
    items = JSONTextField(default=list)
    count = models.PositiveIntegerField(default=0)
    created_at = models.DateTimeField(auto_now_add=True)
    # Null once it has been sent, or given up.
    due_at = models.DateTimeField("next attempt", null=True)
    attempts = models.PositiveIntegerField(default=0)
    sent_at = models.DateTimeField(null=True)
    error = models.TextField(blank=True)

    class Meta:
        default_permissions = []
        ordering = ["-id"]
        indexes = [
            models.Index(
                fields=["due_at"], name="notification_due", condition=Q(due_at__isnull=False)
            )
        ]

    def __str__(self) -> str:
        return f"notification to {self.channel}"

    @property
    def state(self) -> str:
        if self.sent_at:
            return "sent"
        if self.due_at is None:
            return "failed"
        return "retrying" if self.error else "waiting"
