"""Send a form to an issuer's endpoint as an OAuth client, and read a token from the answer."""

import base64
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from http import HTTPStatus
from typing import Any
from urllib.parse import quote_plus, urlencode

from django.utils import timezone

from plumbing.http import outbound
from plumbing.http.json_requests import JsonReply, exchange_json
from plumbing.http.tls import Tls
from plumbing.text import clip, visible
from registry.policy.spec import DAY_S
from registry.upstreams.credentials import CredentialUnavailable, is_one_line

# A token is replaced this long before it ends, or half-way through a shorter life.
_REFRESH_AHEAD_S = 60
CLIENT_REFUSED = ("invalid_client", "unauthorized_client", "incorrect_client_credentials")
_SECRET_FIELDS = ("client_secret", "code", "code_verifier", "refresh_token")


class TokenRefused(CredentialUnavailable):
    """The token endpoint answered, but gave no token. `error` is its code for why."""

    def __init__(self, message: str, error: Any) -> None:
        super().__init__(message)
        self.error = error


@dataclass(frozen=True)
class Endpoint:
    """This is an issuer's address, with how we prove there which client we are."""

    url: str
    client_id: str
    # A public client has none.
    secret: str = field(repr=False)
    send_in: str
    tls: Tls
    public_only: bool = False

    @property
    def _basic(self) -> str:
        pair = f"{quote_plus(self.client_id)}:{quote_plus(self.secret)}"
        return base64.b64encode(pair.encode()).decode()

    def post(self, form: dict[str, str], *, deadline: float) -> JsonReply:
        headers = {
            "Content-Type": "application/x-www-form-urlencoded",
            "Accept": "application/json",
        }
        if self.secret and self.send_in == "header":
            headers["Authorization"] = f"Basic {self._basic}"
        else:
            form = form | {"client_id": self.client_id, "client_secret": self.secret}
        body = urlencode({name: value for name, value in form.items() if value}).encode()
        request = outbound.Request("POST", self.url, headers, body, self.tls, self.public_only)
        return exchange_json(request, deadline=deadline)

    def request_token(self, form: dict[str, str], *, deadline: float) -> dict[str, Any]:
        """Return an answer that has an `access_token`, or raise TokenRefused or ExchangeFailed."""
        try:
            reply, answer = self.post(form, deadline=deadline)
        except outbound.ExchangeFailed as failed:
            cause = f"the token endpoint at {failed.cause}"
            raise outbound.ExchangeFailed(timed_out=failed.timed_out, cause=cause) from None
        if reply.status >= 500 or reply.status == HTTPStatus.TOO_MANY_REQUESTS:
            cause = f"the token endpoint answered HTTP {reply.status}"
            raise outbound.ExchangeFailed(timed_out=False, cause=cause)
        if isinstance(value := answer.get("access_token"), str) and is_one_line(value):
            return answer
        sent = [self._basic, self.secret, *(form.get(name, "") for name in _SECRET_FIELDS)]
        said = f"The token endpoint gave no token (HTTP {reply.status}). {complaint(answer, sent)}"
        raise TokenRefused(said.strip(), answer.get("error"))


def complaint(answer: Any, secrets: list[str]) -> str:
    """Return what an issuer says is wrong, without any secret that it quotes."""
    said = ": ".join(str(answer[name]) for name in ("error", "error_description") if name in answer)
    for secret in filter(None, secrets):
        said = said.replace(quote_plus(secret), "[secret]").replace(secret, "[secret]")
    return clip(visible(said), 200)


def refresh_time(answer: dict[str, Any], *, longest_s: float = DAY_S) -> datetime | None:
    """Return when to replace a token that has just been issued, if the answer tells."""
    try:
        # The order of the arguments turns NaN into 0.
        life_s = min(max(0.0, float(answer["expires_in"])), longest_s)
    except (KeyError, ValueError, TypeError, OverflowError):
        return None
    return timezone.now() + timedelta(seconds=max(life_s / 2, life_s - _REFRESH_AHEAD_S))
