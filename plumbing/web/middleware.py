"""Apply the content security policy and the limits to every console page."""

from collections.abc import Callable
from http import HTTPStatus

from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string

from plumbing.db import patience
from plumbing.db.outages import DATABASE_DOWN
from plumbing.documents import MAX_BYTES
from plumbing.errors import outage_detail

Handler = Callable[[HttpRequest], HttpResponse]

# This leaves room for a file and the rest of its form.
_MAX_UPLOAD_BYTES = MAX_BYTES + 1024 * 1024
_POLICY = "; ".join(
    [
        "default-src 'self'",
        # Inline script is forbidden. The admin theme's Alpine.js evaluates its attributes, hence
        # eval.
        "script-src 'self' 'unsafe-eval'",
        "style-src 'self' 'unsafe-inline'",
        "img-src 'self' data:",
        "object-src 'none'",
        "base-uri 'none'",
        "frame-ancestors 'none'",
    ]
)


def content_security_policy(get_response: Handler) -> Handler:
    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response.setdefault("Content-Security-Policy", f"{_POLICY}; form-action 'self'")
        return response

    return middleware


def form_may_leave(response: HttpResponse) -> HttpResponse:
    """Let a page's form end at another site. Browsers apply `form-action` to every redirect."""
    response["Content-Security-Policy"] = _POLICY
    return response


def bounded_uploads(get_response: Handler) -> Handler:
    """Refuse a large upload, which Django would spool to the disk before it asks who sent it."""

    def middleware(request: HttpRequest) -> HttpResponse:
        length = request.META.get("CONTENT_LENGTH", "")
        if length.isdecimal() and int(length) > _MAX_UPLOAD_BYTES:
            said = f"The upload is larger than the limit of {MAX_BYTES:,} bytes."
            return HttpResponse(said, "text/plain", HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        return get_response(request)

    return middleware


class DatabaseOutages:
    """Bound a page's waits for the database, and answer 503 when it is out of service."""

    def __init__(self, get_response: Handler) -> None:
        self._get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        with patience.of(patience.ORDINARY):
            return self._get_response(request)

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not isinstance(error, DATABASE_DOWN):
            return None
        page = render_to_string("503.html", {"detail": outage_detail(error)})
        return HttpResponse(page, status=HTTPStatus.SERVICE_UNAVAILABLE)
