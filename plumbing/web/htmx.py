"""Adapt the console's responses to the requests that htmx makes from an open page."""

from collections.abc import Callable
from http import HTTPStatus
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib import messages
from django.contrib.auth.views import redirect_to_login
from django.http import HttpRequest, HttpResponse
from django.shortcuts import resolve_url
from django_htmx.http import HttpResponseClientRedirect, HttpResponseClientRefresh
from django_htmx.middleware import HtmxDetails

from plumbing.web.middleware import Handler


class HtmxRequest(HttpRequest):
    """This type stands for a request that has passed django-htmx's middleware."""

    htmx: HtmxDetails


def leave_page_without_access(get_response: Handler) -> Callable[[HtmxRequest], HttpResponse]:
    """Make a live page react when its reader's login has run out, or their role is gone.

    htmx would otherwise swap the sign-in form into the page, or ignore a refusal and go on showing
    what it last fetched.
    """

    def middleware(request: HtmxRequest) -> HttpResponse:
        response = get_response(request)
        if not request.htmx:
            return response
        if urlsplit(response.get("Location", "")).path == resolve_url(settings.LOGIN_URL):
            if request.method == "POST":
                messages.error(request, "Your login had run out, so that was not done.")
            return HttpResponseClientRedirect(redirect_to_login(_open_page(request)).url)
        if response.status_code == HTTPStatus.FORBIDDEN and request.method == "GET":
            return HttpResponseClientRefresh()
        return response

    return middleware


def _open_page(request: HtmxRequest) -> str:
    """Return the page to come back to, which is not the fragment that was asked for."""
    try:
        return request.htmx.current_url_abs_path or "/"
    except ValueError:
        return "/"
