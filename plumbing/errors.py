"""Define the errors of a request, and answer them as `application/problem+json` (RFC 9457)."""

import logging
from http import HTTPStatus
from typing import Any

from django.core.exceptions import PermissionDenied, SuspiciousOperation
from django.db import InterfaceError, OperationalError
from django.http import Http404, JsonResponse
from rest_framework.exceptions import APIException, ValidationError

from plumbing.db import outages
from plumbing.text import path_label

logger = logging.getLogger(__name__)


class Problem(Exception):
    """We turn the request down. The message is for the person who will fix it."""

    status = HTTPStatus.BAD_REQUEST


class Forbidden(Problem):
    status = HTTPStatus.FORBIDDEN


class NotFound(Problem):
    status = HTTPStatus.NOT_FOUND


class Conflict(Problem):
    status = HTTPStatus.CONFLICT


class TooLarge(Problem):
    status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE


class Unprocessable(Problem):
    status = HTTPStatus.UNPROCESSABLE_ENTITY


class TooManyRequests(Problem):
    status = HTTPStatus.TOO_MANY_REQUESTS


class Overloaded(Problem):
    status = HTTPStatus.SERVICE_UNAVAILABLE


def problem_response(status: int, detail: str) -> JsonResponse:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": int(status),
        "detail": detail,
    }
    response = JsonResponse(body, status=status, content_type="application/problem+json")
    if status == HTTPStatus.UNAUTHORIZED:
        response["WWW-Authenticate"] = "Bearer"
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        response["Retry-After"] = "1"
    return response


def explain(error: Exception) -> tuple[int, str] | None:
    """Return the status and detail of an expected error, or None for a bug."""
    match error:
        case Problem():
            return error.status, str(error)
        case ValidationError():
            return error.status_code, " ".join(_sentences(error.detail, ()))
        case APIException():
            return error.status_code, str(error.detail)
        case Http404():
            return HTTPStatus.NOT_FOUND, "There is nothing at this address."
        case PermissionDenied():
            return HTTPStatus.FORBIDDEN, "You may not do this."
        case SuspiciousOperation() | UnicodeDecodeError():
            return HTTPStatus.BAD_REQUEST, f"The request is malformed: {error}"
        case OperationalError() | InterfaceError():
            return HTTPStatus.SERVICE_UNAVAILABLE, outage_detail(error)
    return None


def outage_detail(error: Exception) -> str:
    """Log why the database failed a request, and return what its sender is told."""
    cause = outages.cause_of(error)
    logger.warning("%s %s", cause, error)
    return f"{cause} Try again shortly."


def detail_of(error: Problem | APIException) -> str:
    explained = explain(error)
    assert explained
    return explained[1]


def exception_handler(error: Exception, context: Any) -> JsonResponse | None:
    explained = explain(error)
    return problem_response(*explained) if explained else None


def _sentences(detail: Any, path: tuple[str | int, ...]) -> list[str]:
    if isinstance(detail, dict):
        return [
            sentence
            for key, inner in detail.items()
            for sentence in _sentences(inner, path if key == "non_field_errors" else (*path, key))
        ]
    if isinstance(detail, list):
        return [sentence for inner in detail for sentence in _sentences(inner, path)]
    return [f"{path_label(path)}: {detail}" if path else str(detail)]
