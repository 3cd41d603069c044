"""Get OAuth tokens by the client credentials grant, and share them through the database.

Some issuers allow one token at a time, or charge for each. So one process asks while the others
wait, and a refused token is dropped only if nobody has replaced it yet.
"""

import contextlib
import time
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from django.utils import timezone

from audit.log import Actor
from plumbing import encryption, jsontext
from plumbing.db import pool
from plumbing.http import outbound
from plumbing.http.tls import Tls
from registry.models import AccessToken
from registry.policy.auth import OAuthClient
from registry.policy.spec import UpstreamSpec
from registry.upstreams.connection_log import record_token_request
from registry.upstreams.token_endpoints import Endpoint, refresh_time

# A token whose life is not stated is taken to last five minutes.
_ASSUMED_USE = timedelta(minutes=4)
# The others wait this long at most for a process that is asking, since it may have died.
_LEASE_S = 10
_POLL_S = 0.05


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

    def forget(self) -> None:
        AccessToken.objects.filter(client=self.client, ciphertext=self.ciphertext).delete()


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
                spec = client.spec
                record_token_request(upstream, spec.token_url, spec.client_secret, actor=actor)
                pool.release()
                return _store(key, context, _request_token(client, deadline))
            except BaseException:
                AccessToken.objects.filter(client=key, ciphertext="", refresh_at=until).delete()
                raise
    raise outbound.ExchangeFailed(
        timed_out=True, cause="the token endpoint did not answer another call in time"
    )


def _take_lease(row: AccessToken, until: datetime) -> bool:
    """Become the process that asks. Meanwhile the row holds no token, and the lease's end."""
    unchanged = AccessToken.objects.filter(
        client=row.client, ciphertext=row.ciphertext, refresh_at=row.refresh_at
    )
    return bool(unchanged.update(ciphertext="", refresh_at=until))


def _store(key: str, context: str, answer: dict[str, Any]) -> Token:
    ciphertext = encryption.encrypt(value := answer["access_token"], context=context)
    refresh_at = refresh_time(answer) or timezone.now() + _ASSUMED_USE
    AccessToken.objects.update_or_create(
        client=key, defaults={"ciphertext": ciphertext, "refresh_at": refresh_at}
    )
    return Token(value, key, ciphertext)


def _request_token(client: Client, deadline: float) -> dict[str, Any]:
    spec = client.spec
    wanted = {"scope": spec.scope, "audience": spec.audience, "resource": spec.resource}
    endpoint = Endpoint(spec.token_url, spec.client_id, client.secret, spec.send_in, client.tls)
    return endpoint.request_token({"grant_type": "client_credentials", **wanted}, deadline=deadline)
