"""Serve the toolkit's endpoints for programs, with our rules around them."""

import functools
import json
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt
from oauth2_provider import views
from oauth2_provider.settings import oauth2_settings

from plumbing.web.pages import View, public_url
from registry.accounts import throttle
from registry.accounts.sign_in import address_of
from registry.hosts.bearer_tokens import MCP_PATHS
from registry.hosts.registration import MAX_METADATA_BYTES, accepted_metadata
from registry.models import HostRegistration
from registry.versions import policy_in_force

_CROSS_ORIGIN = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Allow-Headers": "Authorization, Content-Type, MCP-Protocol-Version",
}


def endpoint(view: Callable[..., Any]) -> View:
    """Serve a view once an agent has `sign_in`. It reads no cookie, so any web page may call it."""

    @csrf_exempt
    @never_cache
    @functools.wraps(view)
    def served(request: HttpRequest, **kwargs: Any) -> HttpResponse:
        if not policy_in_force().has_sign_in:
            why = "No agent in the published policy has sign_in."
            response = refusal("not_found", why, HTTPStatus.NOT_FOUND)
        else:
            response = view(request, **kwargs)
        for name, value in _CROSS_ORIGIN.items():
            response[name] = value
        return response

    return served


def refusal(error: str, why: str, status: int = HTTPStatus.BAD_REQUEST) -> HttpResponse:
    return JsonResponse({"error": error, "error_description": why}, status=status)


class ResourceMetadata(views.OAuthProtectedResourceMetadataView):
    def get_resource(self, request: HttpRequest) -> str:
        # Some hosts want it spelled just as their person typed it.
        return f"{public_url(request)}{self.kwargs.get('spelling', MCP_PATHS[0])}"


class ServerMetadata(views.OAuthServerMetadataView):
    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        document, rules = json.loads(super().get(request).content), HostRegistration.current()
        document["client_id_metadata_document_supported"] = rules.by_document
        if not rules.by_request:
            del document["registration_endpoint"]
        return JsonResponse(document)


class Register(views.DynamicClientRegistrationView):
    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if not HostRegistration.current().by_request:
            why = "Dynamic registration is switched off. Ask an admin to add this host."
            return refusal("access_denied", why, HTTPStatus.FORBIDDEN)
        try:
            metadata = _metadata_in(request.body)
        except ValueError as error:
            return refusal("invalid_client_metadata", str(error))
        if not throttle.admit_registration(address_of(request)):
            why = "Too many hosts have registered. Try again in 15 minutes."
            response = refusal("too_many_requests", why, HTTPStatus.TOO_MANY_REQUESTS)
            response["Retry-After"] = str(throttle.WINDOW.seconds)
            return response
        made = super().post(_WithBody(request, json.dumps(metadata).encode()))
        answer = json.loads(made.content)
        if "client_secret" in answer:
            # RFC 7591 requires this beside a secret.
            answer["client_secret_expires_at"] = 0
        return JsonResponse(answer, status=made.status_code)


class Registered(views.DynamicClientRegistrationManagementView):
    """A host may read its registration. Changing it would go round what people consented to."""

    http_method_names = ["get", "options"]


class _WithBody:
    def __init__(self, request: HttpRequest, body: bytes) -> None:
        self._request, self.body = request, body

    def __getattr__(self, name: str) -> Any:
        return getattr(self._request, name)


def _metadata_in(body: bytes) -> dict[str, Any]:
    if len(body) > MAX_METADATA_BYTES:
        raise ValueError(f"A host's metadata has at most {MAX_METADATA_BYTES:,} bytes.")
    try:
        given = json.loads(body)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise ValueError("A host's metadata is a JSON object.")
    method = given.get("token_endpoint_auth_method") or "client_secret_basic"
    is_offered = method in oauth2_settings.OAUTH2_TOKEN_ENDPOINT_AUTH_METHODS_SUPPORTED
    return accepted_metadata(given) | {
        "token_endpoint_auth_method": method if is_offered else "none"
    }
