"""Say which OAuth client we are at an upstream's issuer, and register one if need be."""

import json
import time
from dataclasses import dataclass, field, replace
from typing import Any

from plumbing.errors import Problem
from plumbing.http.json_requests import exchange_json
from plumbing.http.origins import origin
from plumbing.http.outbound import Request
from plumbing.http.tls import Tls
from registry.policy.logins import Login
from registry.upstreams.credentials import CredentialUnavailable, reveal
from registry.upstreams.destinations import issuer_tls, origin_of
from registry.upstreams.logins.discovery import Issuer
from registry.upstreams.token_endpoints import Endpoint, complaint

_TIMEOUT_S = 15
_METHODS = ("none", "client_secret_basic", "client_secret_post")


@dataclass(frozen=True)
class Client:
    """Each account keeps the client that it was connected with, since its tokens belong to that."""

    issuer: Issuer
    id: str
    send_in: str
    # This is a secret from registering. One that the policy names is read each time.
    registered_secret: str = field(default="", repr=False)

    @classmethod
    def parse(cls, stored: dict[str, Any]) -> "Client":
        return replace(cls(**stored), issuer=Issuer(**stored["issuer"]))

    def endpoint(self, login: Login, url: str, of_upstream: Tls) -> Endpoint:
        secret, named = self.registered_secret, login.spec.client_secret
        if named:
            trusted = origin(login.spec.token_url or origin_of(login.upstream))
            # A stored secret has an origin of its own. Metadata must not choose one for any other.
            if named.env and origin(url) != trusted:
                raise CredentialUnavailable(
                    f"{named.env} is not bound to {origin(url)}. Store it as a credential for that "
                    "origin, or give authorization_url and token_url."
                )
            secret = reveal(named, for_url=url)
        tls, send_in = issuer_tls(login.upstream, url, of_upstream), login.spec.send_in
        return Endpoint(url, self.id, secret, send_in or self.send_in, tls, self.issuer.public_only)


def our_metadata(redirect_uri: str, method: str = "none") -> dict[str, Any]:
    return {
        "client_name": "Callwarden",
        "redirect_uris": [redirect_uri],
        "grant_types": ["authorization_code", "refresh_token"],
        "response_types": ["code"],
        "token_endpoint_auth_method": method,
    }


def client_for(
    login: Login, issuer: Issuer, tls: Tls, *, redirect_uri: str, document_url: str
) -> Client:
    """Use the policy's client, or else register one, or else name our metadata document.

    The document comes last, because an issuer often cannot reach a self-hosted gateway.
    """
    offered = issuer.auth_methods or ["client_secret_basic"]
    if login.spec.client_id:
        only_in_body = "client_secret_post" in offered and "client_secret_basic" not in offered
        return Client(issuer, login.spec.client_id, "body" if only_in_body else "header")
    if issuer.registration_url:
        method = next((each for each in _METHODS if each in offered), "none")
        return _registered(login, issuer, tls, our_metadata(redirect_uri, method))
    if issuer.reads_client_documents and document_url.startswith("https://"):
        return Client(issuer, document_url, "body")
    raise Problem(
        "Its sign-in server does not let Callwarden register itself. An admin must register it "
        f"there with the redirect URI {redirect_uri}, and give the upstream its client_id."
    )


def _registered(login: Login, issuer: Issuer, tls: Tls, metadata: dict[str, Any]) -> Client:
    """Register anew for each sign-in. An issuer may forget a client, and would not tell us."""
    url, headers = issuer.registration_url, {"Content-Type": "application/json"}
    body = json.dumps(metadata | ({"scope": issuer.scope} if issuer.scope else {})).encode()
    tls = issuer_tls(login.upstream, url, tls)
    reply, answer = exchange_json(
        Request("POST", url, headers, body, tls, issuer.public_only),
        deadline=time.monotonic() + _TIMEOUT_S,
    )
    if not (200 <= reply.status < 300 and isinstance(answer.get("client_id"), str)):
        raise Problem(
            f"Its sign-in server did not register Callwarden (HTTP {reply.status}). "
            f"{complaint(answer, [])}".strip()
        )
    method = answer.get("token_endpoint_auth_method") or metadata["token_endpoint_auth_method"]
    secret = "" if method == "none" else str(answer.get("client_secret") or "")
    send_in = "header" if method == "client_secret_basic" else "body"
    return Client(issuer, answer["client_id"], send_in, secret)
