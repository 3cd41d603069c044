"""Turn an upstream's `auth` into what a request carries."""

import base64
import contextlib
import json
from dataclasses import dataclass, field
from datetime import timedelta
from urllib.parse import quote_plus, urlencode

from django.utils import timezone

from audit.log import SYSTEM, Actor
from plumbing import encryption, jsontext
from plumbing.http import outbound
from plumbing.http.origins import ANY_SERVICE, origin
from plumbing.mcp import stdio_allowlist
from plumbing.mcp.targets import Target
from registry.models import AccessToken
from registry.policy.auth import Auth, OAuthClient
from registry.policy.compiled import Policy
from registry.policy.spec import DAY_S, UpstreamSpec
from registry.upstreams.connection_log import record_token_request
from registry.upstreams.credentials import CredentialUnavailable, check_value, reveal

# A token is replaced this long before it ends, or half-way through a shorter life.
_REFRESH_AHEAD_S = 60


@dataclass(frozen=True)
class Authorisation:
    headers: dict[str, str] = field(default_factory=dict)
    # A database password or a signing key.
    secret: str = ""
    # For a stdio server.
    environment: dict[str, str] = field(default_factory=dict)
    # Everything here that must be masked if it comes back.
    sensitive: tuple[str, ...] = ()


def authorise(
    upstream: UpstreamSpec,
    auth: Auth | None,
    *,
    published: Policy,
    deadline: float,
    actor: Actor = SYSTEM,
) -> Authorisation:
    """Get the credential for one connection. Every way to an upstream gets it here.

    Raises CredentialUnavailable, or ExchangeFailed if a token endpoint does not answer.
    """
    if upstream.command:
        try:
            environment = stdio_allowlist.allowed_environment(upstream.command)
        except ValueError as error:
            raise CredentialUnavailable(str(error)) from None
        long_values = tuple(value for value in environment.values() if len(value) >= 12)
        return Authorisation(environment=environment, sensitive=long_values)
    if auth is None:
        return Authorisation()
    secret = reveal_for(upstream, auth, published)
    if auth.oauth:
        token = _token(upstream, auth.oauth, secret, deadline, actor)
        return Authorisation({"Authorization": f"Bearer {token}"}, sensitive=(secret, token))
    if auth.basic:
        encoded = _basic(auth.basic.username, secret)
        return Authorisation({"Authorization": f"Basic {encoded}"}, sensitive=(secret, encoded))
    if auth.header:
        return Authorisation({auth.header.name: secret}, sensitive=(secret,))
    headers = {"Authorization": f"Bearer {secret}"} if auth.bearer else {}
    return Authorisation(headers, secret=secret, sensitive=(secret,))


def reveal_for(upstream: UpstreamSpec, auth: Auth, published: Policy) -> str:
    """Give the credential's secret, if the credential is bound to this upstream's origin.

    A stored secret was entered for an origin. A secret from the environment and an OAuth token were
    not, so they go only where the published policy sends them, and never where only a draft does.
    """
    needs_publishing = auth.credential.env or auth.oauth
    if needs_publishing and not any(
        auth in (known.auth, known.read_auth) and _origin_of(known) == _origin_of(upstream)
        for known in published.upstreams.values()
    ):
        raise CredentialUnavailable(
            f"The published policy does not send this credential to {_origin_of(upstream)}. "
            "Publish the upstream first."
        )
    return reveal(auth.credential, for_url=upstream.credential_url(auth))


def _origin_of(upstream: UpstreamSpec) -> str:
    return origin(upstream.url or upstream.urls[0], ANY_SERVICE)


def mcp_target(upstream: UpstreamSpec, authorisation: Authorisation) -> Target:
    return Target(upstream.url, authorisation.headers, upstream.command, authorisation.environment)


def _basic(username: str, password: str) -> str:
    return base64.b64encode(f"{username}:{password}".encode()).decode()


def forget_token(auth: Auth | None) -> None:
    """Drop an OAuth token that was turned down, so that the next call asks for a new one."""
    if auth and auth.oauth:
        AccessToken.objects.filter(client=jsontext.digest(auth.oauth.document())).delete()


def _token(
    upstream: UpstreamSpec, client: OAuthClient, secret: str, deadline: float, actor: Actor
) -> str:
    """Return an OAuth token.

    It is shared through the database, since some servers allow one token at a time, or charge for
    each.
    """
    key = jsontext.digest(client.document())
    # Under this context, a token stops decrypting when the secret is replaced.
    context = f"token of {key} under {secret}"
    for kept in AccessToken.objects.filter(client=key, refresh_at__gt=timezone.now()):
        with contextlib.suppress(encryption.CannotDecrypt):
            return encryption.decrypt(kept.ciphertext, context=context)
    record_token_request(upstream, client, actor=actor)
    token, life_s = _request_token(client, secret, deadline)
    keep_for = timedelta(seconds=max(life_s / 2, life_s - _REFRESH_AHEAD_S))
    row = {
        "ciphertext": encryption.encrypt(token, context=context),
        "refresh_at": timezone.now() + keep_for,
    }
    AccessToken.objects.update_or_create(client=key, defaults=row)
    return token


def _request_token(client: OAuthClient, secret: str, deadline: float) -> tuple[str, float]:
    form = {"grant_type": "client_credentials"} | ({"scope": client.scope} if client.scope else {})
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    if client.send_in == "body":
        form |= {"client_id": client.client_id, "client_secret": secret}
    else:
        headers["Authorization"] = (
            f"Basic {_basic(quote_plus(client.client_id), quote_plus(secret))}"
        )
    request = outbound.Request("POST", client.token_url, headers, urlencode(form).encode())
    reply = outbound.exchange(
        request, outbound.Progress(), deadline=deadline, max_bytes=100_000, reuse=False
    )
    if reply.status >= 500:
        raise outbound.ExchangeFailed(timed_out=False)
    try:
        granted = json.loads(reply.body)
        token, life_s = granted["access_token"], float(granted.get("expires_in", 300))
        check_value(token)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise CredentialUnavailable(
            f"The token endpoint gave no token (HTTP {reply.status})."
        ) from None
    return token, min(life_s, DAY_S)
