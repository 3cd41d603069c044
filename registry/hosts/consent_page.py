"""Ask a person whether a host may act for them, and send their answer back to it."""

import re
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from oauth2_provider.cimd import is_cimd_client_id
from oauth2_provider.exceptions import OAuthToolkitError
from oauth2_provider.settings import oauth2_settings
from oauth2_provider.views.base import BaseAuthorizationView
from oauthlib.common import add_params_to_uri
from oauthlib.oauth2 import InvalidClientIdError, MismatchingRedirectURIError

from plumbing.errors import Problem
from plumbing.text import clip
from plumbing.web.middleware import form_may_leave
from plumbing.web.pages import render_page
from registry.accounts.people import signed_in
from registry.hosts import consents, redirects, registration
from registry.hosts.bearer_tokens import audiences
from registry.hosts.validator import SCOPE
from registry.models import Consent, Host
from registry.versions import policy_in_force

_S256_CHALLENGE = re.compile(r"[\w-]{43}", re.ASCII)
_UNKNOWN_HOST = (
    "This host is not registered here. If you gave it a client id, check that. Otherwise remove "
    "this server from it, and add it again."
)
_UNREAD_DOCUMENT = (
    "This host's metadata document could not be read, or an admin has not allowed it. The server's "
    "log has the cause."
)


class ConsentPage(BaseAuthorizationView):
    """The form posts to the host's own request, so what is allowed is what the page showed.

    A faulty request is answered here, and not by a redirect: anybody can register a host, and could
    otherwise use our address to send people anywhere.
    """

    def get(self, request: HttpRequest) -> HttpResponse:
        try:
            return self._answer(request)
        except Problem as error:
            return _page(request, status=error.status, refusal=str(error))

    post = get

    def _answer(self, request: HttpRequest) -> HttpResponse:
        person, (host, asked) = signed_in(request), self._checked(request)
        uri, agents = asked["redirect_uri"], consents.agents_for(person)
        place = redirects.destination(uri)
        if request.method != "POST":
            earlier = Consent.objects.in_force().filter(person=person, host=host).first()
            is_named_by_site = host.registration_source == Host.RegistrationSource.CIMD
            return _page(
                request,
                status=HTTPStatus.OK if agents else HTTPStatus.FORBIDDEN,
                host=host,
                publisher=urlsplit(host.client_id).hostname if is_named_by_site else "",
                redirect_uri=uri,
                destination=place,
                agents=[policy_in_force().agents[name] for name in agents],
                earlier=earlier and earlier.agent,
                days=settings.HOST_SIGN_IN_DAYS,
            )
        if "allow" not in request.POST:
            issuer = oauth2_settings.oauth2_authorization_server_issuer(request)
            answer = {"error": "access_denied", "state": asked["state"], "iss": issuer}
            return self._back(add_params_to_uri(uri, [p for p in answer.items() if p[1]]), host)
        with transaction.atomic():
            consents.give(person, host, request.POST.get("agent", ""), destination=place)
            return self._back(
                self.create_authorization_response(request, SCOPE, asked, True)[0], host
            )

    def _back(self, uri: str, host: Host) -> HttpResponse:
        response: HttpResponse = self.redirect(uri, host)
        return response

    def _checked(self, request: HttpRequest) -> tuple[Host, dict[str, Any]]:
        """Return the host and what it asks for, or raise a Problem that a person can act on."""
        if request.POST.keys() - {"csrfmiddlewaretoken", "agent", "allow"}:
            raise Problem("This form has fields that the page did not have.")
        if "%00" in request.get_full_path():
            raise Problem("The host's request is not valid: it holds a NUL character.")
        try:
            asked = self.validate_authorization_request(request)[1]
            host = Host.objects.get(client_id=asked["client_id"])
            redirects.destination(asked["redirect_uri"])
            registration.check_may_sign_in(host, asked["redirect_uri"])
        except OAuthToolkitError as error:
            raise Problem(_cause(error.oauthlib_error, request.GET.get("client_id", ""))) from None
        except ValueError as error:
            raise Problem(str(error)) from None
        is_s256 = asked.get("code_challenge_method") == "S256"
        if not (is_s256 and _S256_CHALLENGE.fullmatch(asked["code_challenge"])):
            raise Problem("The host must use PKCE, with the method S256.")
        ours = audiences(request)
        # Hosts of the first MCP revision with OAuth name no resource.
        asked["resource"] = request.GET.getlist("resource") or ours
        if others := [resource for resource in asked["resource"] if resource not in ours]:
            raise Problem(
                f"The host asks for a token for {clip(others[0], 200)}. This server gives tokens "
                f"only for {ours[0]}, so give the host that address."
            )
        # The toolkit would store these, though they belong to OpenID Connect.
        return host, asked | {"nonce": "", "claims": None, "response_mode": "query"}


def _cause(error: Any, client_id: str) -> str:
    if isinstance(error, InvalidClientIdError):
        return _UNREAD_DOCUMENT if is_cimd_client_id(client_id) else _UNKNOWN_HOST
    if isinstance(error, MismatchingRedirectURIError):
        return "The host asks to send you back to an address that it has not registered."
    return f"The host's request is not valid: {error.description or error.error}"


def _page(request: HttpRequest, *, status: int, **context: Any) -> HttpResponse:
    page = render_page(
        request, "registry/consent.html", title="Connect a host", status=status, **context
    )
    return form_may_leave(page)
