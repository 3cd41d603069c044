"""Give a connected account's token, and refresh it once however many calls are waiting.

Many issuers take a refresh token only once, and end the account if they see it again. So one
process holds a lease while it asks, and stores the answer even if its own call has run out of time.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

from django.db import connections
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from audit.log import SYSTEM, Actor
from plumbing import deadlines
from plumbing.db import pool
from plumbing.http.outbound import ExchangeFailed
from plumbing.http.tls import Tls
from registry.models import ConnectedAccount
from registry.policy.logins import Login
from registry.upstreams.connection_log import record_token_request
from registry.upstreams.logins import accounts
from registry.upstreams.logins.accounts import NotConnected, Tokens
from registry.upstreams.logins.revocation import revoke
from registry.upstreams.token_endpoints import CLIENT_REFUSED, TokenRefused

_REFRESH_S = _STORE_S = 15
_LEASE = timedelta(seconds=_REFRESH_S + _STORE_S + 5)
_POLL_S = 0.05
# GitHub and Slack have words of their own for a dead refresh token.
_ENDED = ("invalid_grant", "bad_refresh_token", "invalid_refresh_token", "token_revoked")
_PASSING = ("temporarily_unavailable", "server_error", "slow_down")


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    # Everything of the account that must be masked if it comes back.
    secrets: tuple[str, ...] = field(repr=False)
    account_id: int
    generation: int
    can_be_replaced: bool

    def forget(self) -> None:
        _unchanged(self.account_id, self.generation).update(refresh_at=timezone.now())


def token(
    login: Login, account_id: int | None, tls: Tls, *, deadline: float, actor: Actor
) -> Token:
    """Raises NotConnected, another CredentialUnavailable, or ExchangeFailed."""
    rows = ConnectedAccount.objects.filter(pk=account_id or 0, login=login.key)
    while (left_s := deadline - time.monotonic()) > 0:
        if (account := rows.select_related("person").first()) is None:
            raise NotConnected(login)
        tokens, now = Tokens.of(account), timezone.now()
        if account.refresh_at is None or account.refresh_at > now:
            return _token(account.pk, account.generation, tokens)
        is_free = Q(leased_until=None) | Q(leased_until__lt=now)
        account.leased_until = now + _LEASE
        row = _unchanged(account.pk, account.generation)
        is_ours = row.filter(is_free).update(leased_until=account.leased_until)
        pool.release()
        if not is_ours:
            time.sleep(_POLL_S)
            continue
        thread = ThreadPoolExecutor(1)
        try:
            return thread.submit(_refresh, login, account, tokens, tls, actor).result(left_s)
        except TimeoutError:
            break
        finally:
            thread.shutdown(wait=False)
    raise ExchangeFailed(timed_out=True, cause="the token endpoint did not answer in time")


def _refresh(login: Login, account: ConnectedAccount, old: Tokens, tls: Tls, actor: Actor) -> Token:
    row = _unchanged(account.pk, account.generation)
    try:
        answer = _ask(login, account, old, tls, actor)
        new = Tokens.issued(old.client, answer, refresh=old.refresh)
        columns = {
            "ciphertext": new.encrypted_for(account),
            "refresh_at": accounts.refresh_time_of(answer),
            "generation": F("generation") + 1,
            "leased_until": None,
        }
        pool.persist(lambda: row.update(**columns), for_s=_STORE_S, what=f"store {account}")
        if not ConnectedAccount.objects.filter(pk=account.pk).exists():
            # Some issuers revoke all of a person's tokens together, those of a new account too.
            if accounts.find(login, account.person_id) is None:
                revoke(login, new)
            raise NotConnected(login)
        return _token(account.pk, account.generation + 1, new, old.access)
    except BaseException:
        row.filter(leased_until=account.leased_until).update(leased_until=None)
        raise
    finally:
        connections.close_all()


def _ask(
    login: Login, account: ConnectedAccount, old: Tokens, tls: Tls, actor: Actor
) -> dict[str, object]:
    issuer, why = old.client.issuer, "Its token has ended, and its issuer gave no refresh token."
    if old.refresh:
        endpoint = old.client.endpoint(login, issuer.token_url, tls)
        secret, user = login.spec.client_secret, str(account.person or "")
        record_token_request(login.upstream, issuer.token_url, secret, actor=actor, user=user)
        pool.release()
        form = {
            "grant_type": "refresh_token",
            "refresh_token": old.refresh,
            "resource": issuer.resource,
        }
        try:
            deadline = time.monotonic() + _REFRESH_S
            request = partial(endpoint.request_token, form, deadline=deadline)
            return deadlines.run_until(deadline, request, outlasts_stop=True)
        except TokenRefused as refused:
            # A client that staff registered is theirs to mend, and nobody's account is lost for it.
            if login.spec.client_id and refused.error in CLIENT_REFUSED:
                raise
            if refused.error not in (*_ENDED, *CLIENT_REFUSED):
                # The refusal may pass, so the account stays. Its user can connect again meanwhile.
                if login.is_per_user and _is_about_the_account(refused.error):
                    raise NotConnected(login) from refused
                raise
            why = str(refused)
    accounts.delete(_unchanged(account.pk, account.generation), why, actor=SYSTEM)
    raise NotConnected(login)


def _is_about_the_account(error: object) -> bool:
    # An answer without a code may be that of a proxy, or of a wrong address.
    return isinstance(error, str) and error not in _PASSING


def _token(account_id: int, generation: int, tokens: Tokens, *more: str) -> Token:
    secrets = (tokens.access, tokens.refresh, tokens.client.registered_secret, *more)
    return Token(
        tokens.access, tuple(filter(None, secrets)), account_id, generation, bool(tokens.refresh)
    )


def _unchanged(account_id: int, generation: int) -> QuerySet[ConnectedAccount]:
    return ConnectedAccount.objects.filter(pk=account_id, generation=generation)
