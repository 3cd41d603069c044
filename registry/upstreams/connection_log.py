"""Record connections to an upstream that are not calls: tests, listings and token requests.

A call is on the record through its own events. These are recorded here, before they are made.
"""

import shlex
from typing import Any

from django.db import transaction
from django.dispatch import Signal

from audit.log import Actor, Entry, record
from plumbing.http.origins import ANY_SERVICE, origin
from registry.policy.auth import Auth, CredentialRef
from registry.policy.spec import UpstreamSpec

# Sent before an upstream is tested or listed. The kill switch answers by raising a Problem.
before_listing = Signal()


def record_listing(
    upstream: UpstreamSpec, auth: Auth | None, *, purpose: str, actor: Actor, refused: str = ""
) -> None:
    detail: dict[str, Any] = {"purpose": purpose, "address": _address(upstream)}
    detail["credential"] = _named(auth.credential if auth else None)
    if refused:
        _record("upstream.listing_refused", upstream, actor, detail | {"reasons": [refused]})
    else:
        _record("upstream.listed", upstream, actor, detail)


def record_test(upstream: UpstreamSpec, auth: Auth | None, *, actor: Actor) -> None:
    detail = {
        "address": _address(upstream),
        "credential": _named(auth.credential if auth else None),
    }
    _record("upstream.tested", upstream, actor, detail)


def record_token_request(
    upstream: UpstreamSpec, url: str, secret: CredentialRef | None, *, actor: Actor, user: str = ""
) -> None:
    detail = {"address": origin(url), "credential": _named(secret)}
    _record("upstream.token_requested", upstream, actor, detail, user)


def record_sign_in_start(upstream: UpstreamSpec, *, actor: Actor, user: str) -> None:
    _record("account.connecting", upstream, actor, {"address": _address(upstream)}, user)


def _named(credential: CredentialRef | None) -> dict[str, Any] | None:
    return credential.document() if credential else None


def _address(upstream: UpstreamSpec) -> str:
    # The rest of a URL may hold a token.
    origins = dict.fromkeys(origin(url, ANY_SERVICE) for url in upstream.destinations)
    return " ".join(origins) or shlex.join(upstream.command)


def _record(
    kind: str, upstream: UpstreamSpec, actor: Actor, detail: dict[str, Any], user: str = ""
) -> None:
    # This must really commit, since no connection may be made before its event has.
    with transaction.atomic(durable=True):
        record(Entry(kind, actor, {"upstream": upstream.name, **detail}, user=user))
