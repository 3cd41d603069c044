"""Record connections to an upstream that are not calls: listing its tools, and asking for a token.

A call is on the record through its own events. These are recorded here, before they are made.
"""

import shlex
from typing import Any

from django.db import transaction
from django.dispatch import Signal

from audit.log import Actor, Entry, record
from plumbing.http.origins import origin
from registry.policy.auth import Auth, OAuthClient
from registry.policy.spec import UpstreamSpec

# Sent before an upstream is asked for its tools. The kill switch answers by raising a Problem.
before_listing = Signal()


def record_listing(
    upstream: UpstreamSpec, auth: Auth | None, *, purpose: str, actor: Actor, refused: str = ""
) -> None:
    # The rest of a URL may hold a token.
    address = origin(upstream.url) if upstream.url else shlex.join(upstream.command)
    detail: dict[str, Any] = {"purpose": purpose, "address": address}
    detail["credential"] = auth and auth.credential.document()
    if refused:
        _record("upstream.listing_refused", upstream, actor, detail | {"reasons": [refused]})
    else:
        _record("upstream.listed", upstream, actor, detail)


def record_token_request(upstream: UpstreamSpec, client: OAuthClient, *, actor: Actor) -> None:
    detail = {"address": origin(client.token_url), "credential": client.client_secret.document()}
    _record("upstream.token_requested", upstream, actor, detail)


def _record(kind: str, upstream: UpstreamSpec, actor: Actor, detail: dict[str, Any]) -> None:
    # This must really commit, since no connection may be made before its event has.
    with transaction.atomic(durable=True):
        record(Entry(kind, actor, {"upstream": upstream.name, **detail}))
