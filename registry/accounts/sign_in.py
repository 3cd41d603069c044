"""Wrap the admin's sign-in pages, so that attempts are throttled and recorded."""

from http import HTTPStatus
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from unfold.forms import AuthenticationForm

from audit.log import SYSTEM, Entry, person_actor, record
from plumbing.text import storable
from registry.accounts import throttle
from registry.accounts.people import actor_of, lock_out, person_changed, signed_in
from registry.models import Person


def record_sign_in_event(kind: str, request: HttpRequest, username: str, **detail: Any) -> None:
    actor = person_actor(username) if username else SYSTEM
    with transaction.atomic():
        record(Entry(kind, actor, {"address": address_of(request), **detail}))


class LoginForm(AuthenticationForm):
    error_messages = {
        **AuthenticationForm.error_messages,
        "invalid_login": "The user name or password is wrong, or the account is deactivated.",
    }

    def clean(self) -> dict[str, Any]:
        assert self.request
        name, address = self.cleaned_data.get("username"), address_of(self.request)
        if not settings.PASSWORD_SIGN_IN:
            raise forms.ValidationError("Passwords are switched off here. Use single sign-on.")
        if not (name and self.cleaned_data.get("password")):
            return self.cleaned_data
        if not throttle.admit(storable(name), address):
            raise forms.ValidationError("Too many attempts. Try again in 15 minutes.", "throttled")
        try:
            cleaned: dict[str, Any] = super().clean()
        except forms.ValidationError:
            known = Person.objects.filter(username=name).exists()
            record_sign_in_event(
                "person.sign_in_failed", self.request, name if known else "", method="password"
            )
            raise
        throttle.reset(name, address)
        record_sign_in_event("person.signed_in", self.request, name, method="password")
        return cleaned


def sign_in(request: HttpRequest) -> HttpResponse:
    methods = {"sso": bool(settings.OIDC), "passwords": settings.PASSWORD_SIGN_IN}
    response = admin.site.login(request, methods)
    form = getattr(response, "context_data", {}).get("form")
    if form and form.is_bound and form.has_error("__all__", "throttled"):
        response.status_code = HTTPStatus.TOO_MANY_REQUESTS
        response["Retry-After"] = str(throttle.WINDOW.seconds)
    return response


@admin.site.admin_view
def sign_out(request: HttpRequest) -> HttpResponse:
    person, person_id = request.user.get_username(), request.user.pk
    response = admin.site.logout(request)
    if not request.user.is_authenticated:
        record_sign_in_event("person.signed_out", request, person)
        person_changed.send_robust(Person, person_id=person_id)
    return response


@admin.site.admin_view
def change_password(request: HttpRequest) -> HttpResponse:
    with transaction.atomic():
        if request.method == "POST":
            # Django saves the whole row, which must not bring back a role that was just removed.
            signed_in(request).refresh_from_db(from_queryset=Person.objects.select_for_update())
        response = admin.site.password_change(request)
        if response.status_code == HTTPStatus.FOUND:
            lock_out(signed_in(request), actor=actor_of(request))
    if response.status_code == HTTPStatus.FOUND:
        record_sign_in_event("person.password_changed", request, request.user.get_username())
        person_changed.send_robust(Person, person_id=request.user.pk)
    return response


def address_of(request: HttpRequest) -> str:
    return storable(request.META.get("REMOTE_ADDR", ""))[:100]
