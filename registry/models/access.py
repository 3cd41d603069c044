"""Define people, keys and upstreams' credentials. None of these waits for a publish."""

from typing import Any, ClassVar

from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.contrib.auth.validators import UnicodeUsernameValidator
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Q
from django.utils import timezone

from plumbing.fields import LinesField
from registry.roles import Role, permissions_of


class People(BaseUserManager["Person"]):
    def create_superuser(self, username: str, password: str | None = None) -> "Person":
        """Create a person with every role, for `manage.py createsuperuser`.

        There is no superuser.
        """
        person = self.model(username=username, roles=Role.values)
        person.set_password(password)
        person.save()
        return person

    def not_admitted(self) -> models.QuerySet["Person"]:
        return self.filter(Q(is_active=False) | Q(roles=[], user_role="") & ~Q(subject=""))


class Person(AbstractBaseUser):
    """A person is somebody who signs in. Roles alone decide what they may do."""

    username = models.CharField(
        max_length=150, unique=True, validators=[UnicodeUsernameValidator()]
    )
    email = models.EmailField(
        "e-mail",
        blank=True,
        help_text="Nobody can approve a call whose user id is their user name or this address.",
    )
    roles = ArrayField(models.CharField(max_length=20, choices=Role), default=list, blank=True)
    groups = LinesField(
        "reviewer groups", default=list, blank=True, help_text="Routes send held calls to these."
    )
    user_role = models.CharField(
        max_length=200,
        blank=True,
        default="",
        db_default="",
        help_text="The role that permissions and rules see when they sign in from an MCP host.",
    )
    is_active = models.BooleanField(
        "active", default=True, help_text="An inactive person can use no page and no token."
    )

    # The provider's id for somebody who signs in through it.
    subject = models.TextField(db_default="", default="", blank=True, editable=False)

    objects: ClassVar[People] = People()

    USERNAME_FIELD = "username"
    # Everybody enters the admin's shell. What they find there depends on their roles.
    is_staff = True
    is_superuser = False

    class Meta:
        ordering = ["username"]
        verbose_name_plural = "people"
        constraints = [
            models.UniqueConstraint(
                fields=["subject"], condition=~Q(subject=""), name="one_subject"
            )
        ]

    def __str__(self) -> str:
        return self.username

    def contents(self) -> Any:
        """Return all that their form edits."""
        return [self.username, self.email, self.roles, self.groups, self.user_role, self.is_active]

    @property
    def is_admitted(self) -> bool:
        """Say whether they may come in. A provider may sign in anybody, so that takes a role."""
        return self.is_active and bool(self.roles or self.user_role or not self.subject)

    def has_perm(self, permission: str, obj: Any = None) -> bool:
        return self.is_active and permission in permissions_of(self.roles)

    def has_perms(self, permissions: list[str], obj: Any = None) -> bool:
        return all(map(self.has_perm, permissions))

    def has_module_perms(self, app_label: str) -> bool:
        return any(held.startswith(f"{app_label}.") for held in permissions_of(self.roles))


class SignInAttempt(models.Model):
    """This is a try at a password that has not succeeded, or a host's request to register."""

    name = models.TextField(db_index=True)
    place = models.TextField(db_index=True)
    at = models.DateTimeField(auto_now_add=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"attempt from {self.place}"


class Key(models.Model):
    """A key is an agent's API key or a person's token. Only its hash is kept."""

    agent = models.CharField(max_length=200, blank=True)
    person = models.ForeignKey(Person, on_delete=models.PROTECT, null=True, blank=True)
    label = models.CharField(max_length=200, blank=True, help_text="Where this key is used.")
    prefix = models.CharField("starts with", max_length=12)
    digest = models.CharField(max_length=64, unique=True)
    created_at = models.DateTimeField(auto_now_add=True)
    expires_at = models.DateTimeField(null=True, blank=True)
    revoked_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-created_at"]
        constraints = [
            models.CheckConstraint(
                name="key_has_one_owner",
                condition=Q(agent="", person__isnull=False) | ~Q(agent="") & Q(person=None),
            )
        ]

    def __str__(self) -> str:
        return f"{self.prefix}… of {self.owner}"

    @property
    def owner(self) -> str:
        return self.agent or str(self.person)

    @property
    def state(self) -> str:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at and self.expires_at <= timezone.now() else "active"


class Credential(models.Model):
    """A credential is an upstream's secret, encrypted for the origin that it was entered for."""

    name = models.SlugField(max_length=200, unique=True, help_text="Upstreams refer to this name.")
    origin = models.CharField(
        max_length=300,
        help_text="The only address that this is ever sent to, such as https://billing.internal.",
    )
    ciphertext = models.TextField()
    updated_at = models.DateTimeField(auto_now=True)

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name


class AccessToken(models.Model):
    """This is an OAuth token that an upstream's token endpoint gave us, encrypted."""

    client = models.TextField(primary_key=True)
    ciphertext = models.TextField()
    refresh_at = models.DateTimeField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"token of {self.client}"


class DigestKey(models.Model):
    """This is the one key of `registry.keyed_digests`, encrypted."""

    ciphertext = models.TextField()

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return "digest key"
