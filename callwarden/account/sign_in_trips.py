"""Send a person's browser to an upstream's issuer, and receive it when it comes back."""

import logging
from urllib.parse import urlsplit

from django.contrib import messages
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseRedirect, JsonResponse
from django.shortcuts import redirect
from django.urls import reverse

from orchestrator.worker.connection_tests import nobody_can_connect, note_test
from plumbing.errors import NotFound, Problem
from plumbing.web.pages import page, public_url
from registry.accounts.people import actor_of, signed_in
from registry.models import ConnectedAccount
from registry.policy.logins import Login
from registry.roles import SEE_UPSTREAMS
from registry.upstreams.logins import clients, flow
from registry.versions import policy_in_force

logger = logging.getLogger(__name__)

_SESSION_KEY = "account_attempts"
_MAX_ATTEMPTS = 5


def redirect_uri(request: HttpRequest, upstream: str) -> str:
    return public_url(request) + reverse("account-return", args=[upstream])


def published_login(key: str, *, per: str) -> Login:
    login = policy_in_force().logins.get(key)
    if login is None or login.spec.per != per:
        raise NotFound("This upstream has changed since the page was shown. Try again.")
    return login


def set_out(request: HttpRequest, login: Login) -> HttpResponse:
    person, name = signed_in(request), login.upstream.name
    site = public_url(request)
    # The issuer sends the browser back to that name, where it would not have this session.
    if urlsplit(request.headers.get("Origin", site)).hostname != urlsplit(site).hostname:
        page_path = reverse("account" if login.is_per_user else "accounts")
        raise Problem(
            f"Open {site}{page_path} to connect an account. It works only at that address."
        )
    try:
        attempt = flow.start(
            login,
            person,
            redirect_uri=redirect_uri(request, name),
            document_url=_document_url(request, name),
        )
    except Problem as error:
        raise Problem(_not_connected(request, login, error)) from None
    earlier = request.session.get(_SESSION_KEY, [])[1 - _MAX_ATTEMPTS :]
    request.session[_SESSION_KEY] = [*earlier, [attempt.state, attempt.encrypted_for(person)]]
    return HttpResponseRedirect(attempt.url)


@page()
def come_back(request: HttpRequest, upstream: str) -> HttpResponse:
    person, attempts = signed_in(request), dict(request.session.get(_SESSION_KEY, []))
    stored, login = attempts.pop(request.GET.get("state"), ""), None
    request.session[_SESSION_KEY] = list(attempts.items())
    try:
        attempt = flow.Attempt.decrypted(stored, person)
        if (login := policy_in_force().logins.get(attempt.login)) is None:
            raise Problem("Its upstream has changed meanwhile. Start again.")
        answer = {name: request.GET[name] for name in request.GET}
        here = redirect_uri(request, upstream)
        if proposal := flow.finish(attempt, login, person, answer, returned_to=here):
            waiting = f"It is {proposal}, which another governance user must accept."
            messages.warning(request, f"This account is not in use yet. {waiting}")
        else:
            then = " If a call was waiting for that, ask for it again." * login.is_per_user
            messages.success(request, f"The account at {login.upstream.name} is connected.{then}")
    except Problem as error:
        messages.error(request, _not_connected(request, login, error))
    return redirect("accounts" if login and not login.is_per_user else "account")


def disconnect(request: HttpRequest, chosen: QuerySet[ConnectedAccount]) -> str:
    if flow.disconnect(chosen, actor=actor_of(request)):
        return "Disconnected."
    return (
        "Disconnected, and its tokens are deleted here. They may still be valid at the service, "
        "so you may want to remove Callwarden in its settings too."
    )


def client_document(request: HttpRequest, upstream: str) -> HttpResponse:
    """Describe us to an issuer that takes an address as a client id."""
    logins = policy_in_force().logins.values()
    if not any(each.upstream.name == upstream and not each.spec.client_id for each in logins):
        raise Http404
    metadata = clients.our_metadata(redirect_uri(request, upstream))
    return JsonResponse({"client_id": _document_url(request, upstream), **metadata})


def _document_url(request: HttpRequest, upstream: str) -> str:
    return public_url(request) + reverse("account-client", args=[upstream])


def _not_connected(request: HttpRequest, login: Login | None, error: Problem) -> str:
    if login is None:
        return f"No account was connected. {error}"
    why = str(error)
    if isinstance(error, flow.SetupFault):
        logger.warning("No account was connected at %s: %s", login.upstream.name, why)
        note_test(login.upstream, nobody_can_connect(error))
        if not request.user.has_perm(SEE_UPSTREAMS):
            why = (
                "The fault is not yours. Tell an admin, who finds its cause on the upstream's page."
            )
    return f"No account was connected at {login.upstream.name}. {why}"
