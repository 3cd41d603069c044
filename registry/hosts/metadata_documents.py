"""Read the document that a host's client id names. The toolkit calls these two classes."""

import time
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.urls import reverse
from oauth2_provider.cimd import CIMDError

from plumbing.http.json_requests import exchange_json
from plumbing.http.outbound import ExchangeFailed, Request
from registry.hosts.registration import MAX_METADATA_BYTES, accepted_metadata
from registry.models import HostRegistration

_TIMEOUT_S = 5
_FRESH_S = 300
_MAX_ID_CHARS = 255


class MayFetch:
    def has_permission(self, request: Any, client_id: str) -> bool:
        """Fetch only for the consent page, so that a stranger cannot make us send a request."""
        is_for_consent = urlsplit(request.uri).path == reverse("oauth2_provider:authorize")
        return is_for_consent and HostRegistration.current().by_document


class Fetcher:
    def fetch(self, client_id: str) -> tuple[dict[str, Any], int]:
        try:
            return _metadata_at(client_id), _FRESH_S
        except (ExchangeFailed, ValueError) as error:
            raise CIMDError(str(error)) from None


def _metadata_at(url: str) -> dict[str, Any]:
    steps = urlsplit(url).path.split("/")
    is_too_long = len(url) > _MAX_ID_CHARS
    if is_too_long or "#" in url or not any(steps) or {".", ".."} & set(steps):
        raise ValueError(
            "A client id is a short address with a path, no dots in it and no fragment."
        )
    headers = {"Accept": "application/json", "User-Agent": "Callwarden"}
    request = Request("GET", url, headers, public_only=not settings.PRIVATE_HOST_METADATA)
    reply, document = exchange_json(
        request, deadline=time.monotonic() + _TIMEOUT_S, max_bytes=MAX_METADATA_BYTES
    )
    if reply.status != HTTPStatus.OK:
        raise ValueError(f"Its address answers HTTP {reply.status}.")
    if not document:
        raise ValueError(f"It is not a JSON object of at most {MAX_METADATA_BYTES:,} bytes.")
    if "client_secret" in document:
        raise ValueError("A document that anybody can read must not hold a secret.")
    # A host that prefers a signed assertion goes without one here, as we offer it no such method.
    return accepted_metadata(document) | {"client_id": document.get("client_id")}
