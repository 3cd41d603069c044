"""Find the person behind a host's token, and tell a host that has none where to get one."""

from django.db import transaction
from django.http import HttpRequest
from oauthlib.common import Request
from rest_framework.exceptions import AuthenticationFailed

from audit.log import Entry, person_actor, record
from plumbing.web.pages import public_url
from registry.hosts.consents import consent_of
from registry.hosts.secrets import ACCESS_PREFIX
from registry.hosts.validator import SCOPE, Validator
from registry.models import Consent
from registry.versions import policy_in_force

MCP_PATHS = ("/mcp", "/mcp/")
RESOURCE_METADATA = "/.well-known/oauth-protected-resource"


def audiences(request: HttpRequest) -> list[str]:
    return [public_url(request) + path for path in MCP_PATHS]


def token_in(authorization: str) -> str:
    """Return the host's token in an `Authorization` header, or a blank if that holds none."""
    scheme, _, secret = (part.strip() for part in authorization.strip().partition(" "))
    return secret if scheme.lower() == "bearer" and secret.startswith(ACCESS_PREFIX) else ""


def identify(token: str, *, site: str) -> Consent:
    """Return the consent behind a token for this site's `/mcp`."""
    request = Request(f"{site}{MCP_PATHS[0]}")
    # The toolkit would let a token that names no audience in anywhere.
    if not (
        Validator().validate_bearer_token(token, [SCOPE], request) and request.access_token.resource
    ):
        raise AuthenticationFailed("This token is not known, has expired or is for another server.")
    person = request.user
    if consent := consent_of(person, request.client):
        consent.person = person
        return consent
    with transaction.atomic():
        actor, detail = person_actor(person.username), {"client_id": request.client.client_id}
        record(Entry("host.refused", actor, detail, user=person.username))
    raise AuthenticationFailed("This sign-in has ended, or its agent is no longer open to you.")


def challenge(site: str, path: str, *, had_token: bool) -> str:
    """Return the `WWW-Authenticate` header for a 401 from `/mcp`."""
    if not policy_in_force().has_sign_in:
        return "Bearer"
    error = 'error="invalid_token", ' * had_token
    return f'Bearer {error}resource_metadata="{site}{RESOURCE_METADATA}{path}", scope="{SCOPE}"'
