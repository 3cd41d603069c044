"""Authenticate agents and people by `Authorization: Bearer KEY`."""

from collections.abc import Iterable
from dataclasses import dataclass

from django.db import transaction
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.request import Request

from audit.log import agent_actor, person_actor, record
from plumbing.errors import Forbidden
from registry.accounts.keys import find_key, key_entry
from registry.models import Key, Person
from registry.roles import CALL_TOOLS, roles_with


@dataclass(frozen=True)
class AgentCaller:
    """This stands in `request.user` when an agent is calling."""

    name: str
    is_authenticated = True

    def has_perm(self, permission: str) -> bool:
        return permission == CALL_TOOLS


def identify(authorization: str) -> tuple[AgentCaller | Person, Key]:
    scheme, _, secret = authorization.strip().partition(" ")
    if scheme.lower() != "bearer":
        raise AuthenticationFailed("Send a key in the header `Authorization: Bearer KEY`.")
    key = find_key(secret.strip())
    if key is None:
        raise AuthenticationFailed("This key is not known.")
    state = "deactivated" if key.person and not key.person.is_active else key.state
    if state != "active":
        actor = person_actor(key.owner) if key.person else agent_actor(key.owner)
        with transaction.atomic():
            record(key_entry("key.refused", key, actor))
        raise AuthenticationFailed(f"This key is {state}.")
    return key.person or AgentCaller(key.agent), key


def require(person: Person, permissions: Iterable[str], purpose: str) -> None:
    """Refuse a person who lacks one of the permissions, and name the role that has it."""
    for permission in permissions:
        if not person.has_perm(permission):
            roles = " or ".join(roles_with(permission))
            raise Forbidden(f"To {purpose}, {person} needs the {roles} role.")


class BearerKey(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[AgentCaller | Person, Key]:
        return identify(request.META.get("HTTP_AUTHORIZATION", ""))

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"
