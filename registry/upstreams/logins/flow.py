"""Connect an account: send a person to the issuer, and take the code that they bring back."""

import json
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from urllib.parse import parse_qs, urlsplit

from django.db.models import QuerySet
from oauthlib.common import add_params_to_uri
from oauthlib.oauth2 import WebApplicationClient

from audit.log import Actor, person_actor
from plumbing import encryption
from plumbing.errors import Problem
from plumbing.http.origins import origin
from plumbing.http.outbound import ExchangeFailed
from registry.models import ConnectedAccount, Person, Proposal
from registry.policy.logins import Login
from registry.policy.spec import UpstreamSpec
from registry.upstreams.connection_log import (
    before_listing,
    record_sign_in_start,
    record_token_request,
)
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.destinations import upstream_tls
from registry.upstreams.logins import accounts
from registry.upstreams.logins.accounts import Tokens
from registry.upstreams.logins.clients import Client, client_for
from registry.upstreams.logins.discovery import issuer_of
from registry.upstreams.logins.revocation import revoke
from registry.upstreams.token_endpoints import CLIENT_REFUSED, TokenRefused, complaint
from registry.versions import policy_in_force

_TOKEN_S = 15
_LASTS_S = 1800
UNKNOWN_ATTEMPT = "This sign-in was not started in this browser, or has run out. Start it again."


class SetupFault(Problem):
    """Only staff can mend this. The message may name internal addresses, so it is for them."""


@dataclass(frozen=True)
class Attempt:
    """An attempt is kept in the person's session while they are at the issuer."""

    login: str
    client: Client
    redirect_uri: str
    state: str = field(default_factory=lambda: secrets.token_urlsafe(32))
    verifier: str = field(default_factory=lambda: secrets.token_urlsafe(64), repr=False)
    started_at: float = field(default_factory=time.time)

    @property
    def url(self) -> str:
        issuer = self.client.issuer
        query = {
            "response_type": "code",
            "client_id": self.client.id,
            "redirect_uri": self.redirect_uri,
            "state": self.state,
            "code_challenge": WebApplicationClient("").create_code_challenge(self.verifier, "S256"),
            "code_challenge_method": "S256",
            "scope": issuer.scope,
            "resource": issuer.resource,
        }
        has_prompt = "prompt" in parse_qs(urlsplit(issuer.authorization_url).query)
        if "offline_access" in issuer.scope.split() and not has_prompt:
            # OpenID Connect has an issuer ignore that scope otherwise, and give no refresh token.
            query["prompt"] = "consent"
        return str(add_params_to_uri(issuer.authorization_url, [p for p in query.items() if p[1]]))

    def encrypted_for(self, person: Person) -> str:
        return encryption.encrypt(json.dumps(asdict(self)), context=_context(person))

    @classmethod
    def decrypted(cls, ciphertext: str, person: Person) -> "Attempt":
        try:
            stored = json.loads(encryption.decrypt(ciphertext, context=_context(person)))
        except encryption.CannotDecrypt:
            raise Problem(UNKNOWN_ATTEMPT) from None
        return cls(**stored | {"client": Client.parse(stored["client"])})


def _context(person: Person) -> str:
    return f"sign-in attempt of {person.pk}"


def start(login: Login, person: Person, *, redirect_uri: str, document_url: str) -> Attempt:
    before_listing.send(UpstreamSpec)
    actor = person_actor(person.username)
    record_sign_in_start(login.upstream, actor=actor, user=_user(login, person))
    with _explained():
        tls = upstream_tls(login.upstream, policy_in_force())
        issuer = issuer_of(login, tls)
        client = client_for(
            login, issuer, tls, redirect_uri=redirect_uri, document_url=document_url
        )
        # A secret that cannot be used should show before the person has signed in for nothing.
        client.endpoint(login, issuer.token_url, tls)
    return Attempt(login.key, client, redirect_uri)


def check_setup(login: Login) -> str:
    """Check all that needs no account or registration, and return where people sign in."""
    with _explained():
        tls = upstream_tls(login.upstream, policy_in_force())
        issuer = issuer_of(login, tls)
        if login.spec.client_id:
            Client(issuer, login.spec.client_id, "header").endpoint(login, issuer.token_url, tls)
        elif not (issuer.registration_url or issuer.reads_client_documents):
            raise Problem("Its sign-in server has no registration, so it needs a client_id.")
    return origin(issuer.authorization_url)


def finish(
    attempt: Attempt, login: Login, person: Person, answer: Mapping[str, str], *, returned_to: str
) -> Proposal | None:
    """Exchange the code in the issuer's `answer`, and store the account."""
    issuer, actor = attempt.client.issuer, person_actor(person.username)
    if time.time() - attempt.started_at > _LASTS_S:
        raise Problem(UNKNOWN_ATTEMPT)
    # One issuer could send the person on to another, and would then be given the other's code.
    is_named = issuer.name and ("iss" in answer or (issuer.names_itself and "code" in answer))
    if returned_to != attempt.redirect_uri or (is_named and answer.get("iss") != issuer.name):
        raise Problem("The answer came from another sign-in server than the one that was asked.")
    if answer.get("error") == "access_denied":
        raise Problem(f"The sign-in there was cancelled or refused ({complaint(answer, [])}).")
    if not answer.get("code"):
        raise Problem(f"Its sign-in server gave no code. {complaint(answer, [])}".strip())
    before_listing.send(UpstreamSpec)
    form = {
        "grant_type": "authorization_code",
        "code": answer["code"],
        "code_verifier": attempt.verifier,
        "redirect_uri": attempt.redirect_uri,
        "resource": issuer.resource,
    }
    with _explained():
        tls = upstream_tls(login.upstream, policy_in_force())
        endpoint = attempt.client.endpoint(login, issuer.token_url, tls)
        secret, user = login.spec.client_secret, _user(login, person)
        record_token_request(login.upstream, issuer.token_url, secret, actor=actor, user=user)
        issued = endpoint.request_token(form, deadline=time.monotonic() + _TOKEN_S)
    tokens = Tokens.issued(attempt.client, issued)
    return accounts.submit(login, person, tokens, accounts.refresh_time_of(issued), actor=actor)


def disconnect(chosen: QuerySet[ConnectedAccount], *, actor: Actor) -> bool:
    """Delete the accounts, and say whether their issuers confirmed that the tokens are revoked."""
    deleted = accounts.delete(chosen, "It was disconnected in the console.", actor=actor)
    return sum(map(_revoke, deleted)) == len(deleted)


def _revoke(account: ConnectedAccount) -> bool:
    with suppress(CredentialUnavailable):
        login = policy_in_force().logins.get(account.login)
        return bool(login and revoke(login, Tokens.of(account)))
    return False


def _user(login: Login, person: Person) -> str:
    return person.username if login.is_per_user else ""


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (CredentialUnavailable, ExchangeFailed, Problem, ValueError) as error:
        # Anybody can bring back a code that is no good.
        is_theirs = isinstance(error, TokenRefused) and error.error not in CLIENT_REFUSED
        raise (Problem if is_theirs else SetupFault)(f"{str(error).rstrip('.')}.") from None
