"""Get OAuth tokens by the client credentials grant, and share them through the database.

Some issuers allow one token at a time, or charge for each. So one process asks while the others
wait, and a refused token is dropped only if nobody has replaced it yet.
"""

import base64
import contextlib
import json
import time
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from http import HTTPStatus
from typing import Any
from urllib.parse import quote_plus, urlencode

from django.utils import timezone

from audit.log import Actor
from plumbing import encryption, jsontext
from plumbing.db import pool
from plumbing.http import outbound
from plumbing.http.tls import Tls
from plumbing.text import clip, visible
from registry.models import AccessToken
from registry.policy.auth import OAuthClient
from registry.policy.spec import DAY_S, UpstreamSpec
from registry.upstreams.connection_log import record_token_request
from registry.upstreams.credentials import CredentialUnavailable, is_one_line

# A token is replaced this long before it ends, or half-way through a shorter life.
_REFRESH_AHEAD_S = 60
_ASSUMED_LIFE_S = 300
# The others wait this long at most for a process that is asking, since it may have died.
_LEASE_S = 10
_POLL_S = 0.05


class TokenRefused(CredentialUnavailable):
    """The token endpoint answered, but gave no token."""


@dataclass(frozen=True)
class Client:
    spec: OAuthClient
    secret: str = field(repr=False)
    tls: Tls


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    # These two find its row for as long as the row holds this very token.
    client: str
    ciphertext: str


def token(upstream: UpstreamSpec, client: Client, *, deadline: float, actor: Actor) -> Token:
    """Return the shared token, after asking for a new one if need be."""
    key = jsontext.digest(client.spec.document())
    # Under this context, a token stops decrypting when the secret is replaced.
    context = f"token of {key} under {client.secret}"
    while (left_s := deadline - time.monotonic()) > 0:
        now = timezone.now()
        row, _ = AccessToken.objects.get_or_create(client=key, defaults={"refresh_at": now})
        is_current = row.refresh_at > timezone.now()
        if is_current and row.ciphertext:
            with contextlib.suppress(encryption.CannotDecrypt):
                value = encryption.decrypt(row.ciphertext, context=context)
                return Token(value, key, row.ciphertext)
        if is_current and not row.ciphertext:
            pool.release()
            time.sleep(_POLL_S)
        elif _take_lease(row, until := now + timedelta(seconds=min(left_s, _LEASE_S))):
            try:
                record_token_request(upstream, client.spec, actor=actor)
                pool.release()
                return _store(key, context, *_request_token(client, deadline))
            except BaseException:
                AccessToken.objects.filter(client=key, ciphertext="", refresh_at=until).delete()
                raise
    raise outbound.ExchangeFailed(
        timed_out=True, cause="the token endpoint did not answer another call in time"
    )


def forget(refused: Token) -> None:
    AccessToken.objects.filter(client=refused.client, ciphertext=refused.ciphertext).delete()


def _take_lease(row: AccessToken, until: datetime) -> bool:
    """Become the process that asks. Meanwhile the row holds no token, and the lease's end."""
    unchanged = AccessToken.objects.filter(
        client=row.client, ciphertext=row.ciphertext, refresh_at=row.refresh_at
    )
    return bool(unchanged.update(ciphertext="", refresh_at=until))


def _store(key: str, context: str, value: str, life_s: float) -> Token:
    ciphertext = encryption.encrypt(value, context=context)
    refresh_at = timezone.now() + timedelta(seconds=max(life_s / 2, life_s - _REFRESH_AHEAD_S))
    AccessToken.objects.update_or_create(
        client=key, defaults={"ciphertext": ciphertext, "refresh_at": refresh_at}
    )
    return Token(value, key, ciphertext)


def _request_token(client: Client, deadline: float) -> tuple[str, float]:
    spec = client.spec
    wanted = {"scope": spec.scope, "audience": spec.audience, "resource": spec.resource}
    form = {"grant_type": "client_credentials"} | {k: v for k, v in wanted.items() if v}
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    pair = f"{quote_plus(spec.client_id)}:{quote_plus(client.secret)}"
    encoded = base64.b64encode(pair.encode()).decode()
    if spec.send_in == "body":
        form |= {"client_id": spec.client_id, "client_secret": client.secret}
    else:
        headers["Authorization"] = f"Basic {encoded}"
    request = outbound.Request(
        "POST", spec.token_url, headers, urlencode(form).encode(), client.tls
    )
    try:
        reply = outbound.exchange(
            request, outbound.Progress(), deadline=deadline, max_bytes=100_000, reuse=False
        )
    except outbound.ExchangeFailed as failed:
        cause = f"the token endpoint at {failed.cause}"
        raise outbound.ExchangeFailed(timed_out=failed.timed_out, cause=cause) from None
    if reply.status >= 500 or reply.status == HTTPStatus.TOO_MANY_REQUESTS:
        cause = f"the token endpoint answered HTTP {reply.status}"
        raise outbound.ExchangeFailed(timed_out=False, cause=cause)
    answer = _json_object(reply.body)
    if isinstance(value := answer.get("access_token"), str) and is_one_line(value):
        return value, _life_s(answer.get("expires_in"))
    said = ": ".join(str(answer[name]) for name in ("error", "error_description") if name in answer)
    for secret in (encoded, quote_plus(client.secret), client.secret):
        said = said.replace(secret, "[secret]")
    said = clip(visible(said), 200)
    raise TokenRefused(f"The token endpoint gave no token (HTTP {reply.status}). {said}".strip())


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _life_s(expires_in: Any) -> float:
    try:
        # The order of the arguments turns NaN into 0.
        return min(max(0.0, float(expires_in)), DAY_S)
    except (ValueError, TypeError, OverflowError):
        return _ASSUMED_LIFE_S
