"""Sign people in through OpenID Connect. Their groups at the provider decide their roles here."""

import functools
import logging
import re
from collections.abc import Mapping
from typing import Any

from django.conf import settings
from django.contrib import auth, messages
from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.cache import never_cache

from audit.log import Actor
from plumbing.errors import Forbidden
from plumbing.http.causes import cause_of
from plumbing.text import clip, storable
from registry.accounts.people import save_person
from registry.accounts.sign_in import record_sign_in_event
from registry.accounts.sso_groups import groups_of, has_verified_email
from registry.draft import lock_draft
from registry.models import Person

logger = logging.getLogger(__name__)

PROVIDER = Actor("sso")
_NEXT = "after_sso"
_TIMEOUT_S = 10


@never_cache
def start(request: HttpRequest) -> HttpResponse:
    client, wanted = _client(), request.GET.get("next", "")
    request.session[_NEXT] = wanted if url_has_allowed_host_and_scheme(wanted, None) else "/"
    base = settings.PUBLIC_URL or request.build_absolute_uri("/").rstrip("/")
    try:
        response: HttpResponse = client.authorize_redirect(request, base + reverse("sso-return"))
    except Exception as error:
        logger.error("The sign-on provider could not be reached: %s", cause_of(error))
        return _refuse(request, "The sign-on provider could not be reached.")
    return response


@never_cache
def callback(request: HttpRequest) -> HttpResponse:
    client = _client()
    expected = {
        "iss": {"essential": True, "values": [_provider().issuer, f"{_provider().issuer}/"]},
        "aud": {"essential": True, "values": [_provider().client_id]},
    }
    try:
        token = client.authorize_access_token(request, claims_options=expected)
        claims = token["userinfo"]
    except Exception as error:
        logger.warning("Single sign-on failed: %s", clip(repr(error), 300))
        return _refuse(request, "Single sign-on failed. The server's log has the cause.")
    try:
        theirs = groups_of(client, token) if _provider().reads_groups else None
        person = _person_for(claims, theirs)
        if not person.is_admitted:
            raise Forbidden("You have no role here, or have been deactivated. Ask an admin.")
    except (Forbidden, ValidationError) as error:
        why = " ".join(error.messages) if isinstance(error, ValidationError) else str(error)
        record_sign_in_event(
            "person.sign_in_failed", request, "", method="sso", subject=claims["sub"], why=why
        )
        return _refuse(request, why)
    after = request.session.pop(_NEXT, "/")
    auth.login(request, person)
    detail: dict[str, Any] = {"method": "sso"}
    if theirs is None and _provider().reads_groups:
        logger.warning("The provider named no groups for %s, who keeps their roles.", person)
        detail["roles_kept"] = True
    record_sign_in_event("person.signed_in", request, person.username, **detail)
    return redirect(after if after.startswith("/") else "/")


@transaction.atomic
def _person_for(claims: Mapping[str, Any], theirs: list[Any] | None) -> Person:
    """Find or create the person by the provider's own id, as people may choose their names.

    `theirs` are their groups at the provider. If those are not known, they keep what they have.
    """
    # Every change of a person takes this lock, so the save below undoes no deactivation.
    lock_draft()
    subject = storable(f"{_provider().issuer} {claims['sub']}")
    person = Person.objects.filter(subject=subject).first() or Person(subject=subject)
    had = _from_provider(person)
    person.email = str(claims.get("email") or person.email)
    if _provider().user_roles and (theirs is not None or not _provider().user_roles_name_groups):
        # Anybody can type an address at some providers, so "anybody" needs a verified one.
        named = [*(theirs or []), *["*"] * has_verified_email(claims)]
        person.user_role = next((r for group, r in _provider().user_roles if group in named), "")
    if theirs is not None and _provider().roles:
        person.roles = sorted({role for group, role in _provider().roles if group in theirs})
        person.groups = sorted({ours for group, ours in _provider().groups if group in theirs})
    if not person.pk:
        _check_newcomer(person, claims, theirs)
        person.username = _free_name(
            claims.get("preferred_username") or person.email or claims["sub"]
        )
    if not person.pk or had != _from_provider(person):
        save_person(person, actor=PROVIDER)
    return person


def _from_provider(person: Person) -> tuple[Any, ...]:
    return person.email, person.roles, sorted(person.groups), person.user_role


def _check_newcomer(person: Person, claims: Mapping[str, Any], theirs: list[Any] | None) -> None:
    if person.user_role:
        return
    if not _provider().roles:
        # An admin will give them a role, and has only their name and address to know them by.
        if not has_verified_email(claims):
            raise Forbidden("The sign-on provider has not verified your e-mail address.")
    elif theirs is None:
        raise Forbidden("The sign-on provider did not say which groups you are in. Ask an admin.")
    elif not person.roles:
        raise Forbidden("None of your groups has a role here. Ask an admin.")


def _free_name(wanted: object) -> str:
    name = re.sub(r"[^\w.@+-]", "_", str(wanted))[:150]
    if Person.objects.filter(username__iexact=name).exists():
        raise Forbidden("Another account here already has your name. An admin can rename it.")
    return name


def _refuse(request: HttpRequest, why: str) -> HttpResponse:
    messages.error(request, why)
    return redirect("admin:login")


def _provider() -> Any:
    if settings.OIDC is None:
        raise Http404
    return settings.OIDC


@functools.cache
def _client() -> Any:
    oidc = _provider()
    # These are imported here, because most installations have no use for them.
    from authlib.integrations.django_client import DjangoOAuth2App, OAuth
    from authlib.integrations.requests_client import OAuth2Session

    from plumbing.http.requests_adapter import OutboundAdapter

    class Session(OAuth2Session):
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            OAuth2Session.__init__(self, *args, **kwargs)
            for prefix in ("http://", "https://"):
                self.mount(prefix, OutboundAdapter(oidc.tls, timeout_s=_TIMEOUT_S))

    class App(DjangoOAuth2App):
        client_cls = Session

    return OAuth().register(
        "provider",
        client_cls=App,
        client_id=oidc.client_id,
        client_secret=oidc.client_secret,
        server_metadata_url=f"{oidc.issuer}/.well-known/openid-configuration",
        client_kwargs={"scope": oidc.scopes, "code_challenge_method": "S256"},
    )
