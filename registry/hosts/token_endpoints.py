"""Serve the endpoints that issue and revoke tokens, one request of a person at a time."""

import hashlib
from collections.abc import Callable
from typing import Any

from django.db import transaction
from django.http import HttpRequest, HttpResponse
from oauth2_provider import views
from oauth2_provider.models import AccessToken, Grant, RefreshToken
from oauth2_provider.settings import oauth2_settings

from audit.log import SYSTEM, Entry, person_actor, record
from plumbing.text import storable
from registry.hosts import consents
from registry.hosts.bearer_tokens import audiences
from registry.hosts.endpoints import refusal
from registry.hosts.refresh_grace import with_grace
from registry.models import Consent


class Token(views.TokenView):
    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        form = request.POST
        if form.get("grant_type") not in oauth2_settings.OAUTH2_GRANT_TYPES_SUPPORTED:
            why = "Send a form whose grant_type is authorization_code or refresh_token."
            return refusal("unsupported_grant_type", why)
        if not set(form.getlist("resource")) <= {"", *(ours := audiences(request))}:
            return refusal("invalid_target", f"This server gives tokens only for {ours[0]}.")
        if form["grant_type"] == "authorization_code":
            grants = Grant.objects.filter(code=storable(form.get("code", "")))
            return _one_at_a_time(request, grants, super().post)
        named = RefreshToken.objects.filter(token_checksum=_checksum(form.get("refresh_token", "")))
        return _one_at_a_time(request, named, with_grace(super().post))


class Revoke(views.RevokeTokenView):
    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        checksum = _checksum(request.POST.get("token", ""))
        named: Any = RefreshToken.objects.filter(token_checksum=checksum)
        if not named.exists():
            named = AccessToken.objects.filter(token_checksum=checksum)
        return _one_at_a_time(request, named, super().post, ending="Its host signed out.")


@transaction.atomic
def _one_at_a_time(
    request: HttpRequest,
    named: Any,
    respond: Callable[[HttpRequest], HttpResponse],
    ending: str = "",
) -> HttpResponse:
    """Respond under the lock of whoever owns the `named` code or token, and record what ends."""
    if request.GET or any("\0" in value for value in request.POST.values()):
        return refusal("invalid_request", "Send the parameters as a form, in plain text.")
    if (row := named.select_related("application", "user").first()) is None or row.user is None:
        return respond(request)
    host, person = row.application, row.user
    consents.lock_person(person.pk)
    live = RefreshToken.objects.filter(application=host, user=person, revoked=None)
    had = live.count()
    response = respond(request)
    if (has := live.count()) < had:
        if not ending:
            detail = {"host": host.name, "client_id": host.client_id}
            record(Entry("host.token_reused", SYSTEM, detail, user=person.username))
        if not has:
            theirs = Consent.objects.filter(person=person, host_id=host.pk)
            actor = person_actor(person.username) if ending else SYSTEM
            consents.end(theirs, ending or "A refresh token was used twice.", actor=actor)
    return response


def _checksum(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
