"""Turn an upstream's `auth` and `tls` into what a connection carries."""

import base64
from dataclasses import asdict, dataclass, field, replace

from audit.log import SYSTEM, Actor
from plumbing.http.tls import Tls
from plumbing.mcp import stdio_launches
from plumbing.mcp.targets import Launch, Target
from registry.policy.auth import Auth
from registry.policy.compiled import Policy
from registry.policy.logins import login_of
from registry.policy.spec import UpstreamSpec
from registry.upstreams import oauth_tokens
from registry.upstreams.credentials import CredentialUnavailable, reveal
from registry.upstreams.destinations import (
    issuer_tls,
    require_published,
    revealed_tls,
    upstream_tls,
)
from registry.upstreams.logins import account_tokens, accounts

# Without this, every process of @playwright/mcp opens the same profile, with its cookies.
_NO_SHARED_STATE = {"PLAYWRIGHT_MCP_ISOLATED": "true"}

Token = oauth_tokens.Token | account_tokens.Token


@dataclass(frozen=True)
class Authorisation:
    headers: dict[str, str] = field(default_factory=dict)
    # A database password or a signing key.
    secret: str = ""
    # For a stdio server.
    launch: Launch = field(default_factory=lambda: Launch([]))
    # Everything here that must be masked if it comes back.
    sensitive: tuple[str, ...] = ()
    tls: Tls = field(default_factory=Tls)
    # This is set if a new one can be had.
    token: Token | None = None


def authorise(
    upstream: UpstreamSpec,
    auth: Auth | None,
    *,
    published: Policy,
    deadline: float,
    actor: Actor = SYSTEM,
    account_id: int | None = None,
) -> Authorisation:
    """Get the credential for one connection. Every way to an upstream gets it here.

    A call names the connected account that it uses. A test or a listing uses its actor's own.
    Raises CredentialUnavailable, or ExchangeFailed if a token endpoint does not answer.
    """
    if upstream.command:
        try:
            return launching(stdio_launches.launch_of(upstream.command))
        except ValueError as error:
            raise CredentialUnavailable(str(error)) from None
    tls = upstream_tls(upstream, published)
    if auth is None:
        return Authorisation(tls=tls)
    secret = reveal_for(upstream, auth, published)
    if login := login_of(upstream, auth):
        account_id = account_id or accounts.own_or_shared(login, actor)
        its = account_tokens.token(login, account_id, tls, deadline=deadline, actor=actor)
        access = _bearing(its, its.secrets, tls)
        # One refusal must not cost an account the only token that it will ever have.
        return access if its.can_be_replaced else replace(access, token=None)
    if oauth := auth.oauth:
        url = oauth.token_url
        its_tls = (
            revealed_tls(oauth.tls, for_url=url) if oauth.tls else issuer_tls(upstream, url, tls)
        )
        client = oauth_tokens.Client(oauth, secret, its_tls)
        token = oauth_tokens.token(upstream, client, deadline=deadline, actor=actor)
        return _bearing(token, (secret, token.value), tls)
    return presenting(auth, secret, tls)


def _bearing(token: Token, sensitive: tuple[str, ...], tls: Tls) -> Authorisation:
    headers = {"Authorization": f"Bearer {token.value}"}
    return Authorisation(headers, sensitive=sensitive, tls=tls, token=token)


def launching(launch: Launch) -> Authorisation:
    return Authorisation(launch=launch, sensitive=launch.secrets)


def presenting(auth: Auth, secret: str, tls: Tls) -> Authorisation:
    """Return how a secret is presented, under any scheme that needs no token endpoint."""
    if auth.basic:
        encoded = base64.b64encode(f"{auth.basic.username}:{secret}".encode()).decode()
        headers = {"Authorization": f"Basic {encoded}"}
        return Authorisation(headers, sensitive=(secret, encoded), tls=tls)
    if auth.header:
        return Authorisation({auth.header.name: secret}, sensitive=(secret,), tls=tls)
    headers = {"Authorization": f"Bearer {secret}"} if auth.bearer else {}
    return Authorisation(headers, secret=secret, sensitive=(secret,), tls=tls)


def forget_token(authorisation: Authorisation) -> None:
    """Drop an OAuth token that was turned down, so that the next connection asks for a new one."""
    if authorisation.token:
        authorisation.token.forget()


def reveal_for(upstream: UpstreamSpec, auth: Auth, published: Policy) -> str:
    """Give the credential's secret, if the credential is bound to this upstream's origin.

    A stored secret was entered for an origin. A secret from the environment and an OAuth token were
    not, so they go only where the published policy sends them, and never where only a draft does.
    """
    if auth.uses_tokens or (auth.credential and auth.credential.env):
        require_published(upstream, auth, published)
    if auth.oauth_login or not auth.credential:
        # Its client secret is read only when a token is asked for.
        return ""
    return reveal(auth.credential, for_url=upstream.credential_url(auth))


def mcp_target(upstream: UpstreamSpec, authorisation: Authorisation) -> Target:
    is_private = upstream.command and upstream.sessions != "shared"
    launch = authorisation.launch
    return Target(
        upstream.url,
        authorisation.headers,
        launch.command,
        (_NO_SHARED_STATE if is_private else {}) | launch.environment,
        tls=asdict(authorisation.tls),
        folder=launch.folder,
        secret_arguments=launch.secret_arguments,
    )
