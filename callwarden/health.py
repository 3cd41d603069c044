"""Serve `/healthz`, `/readyz` and `/metrics`."""

from http import HTTPStatus

from django.conf import settings
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.crypto import constant_time_compare
from prometheus_client import generate_latest
from redis import RedisError

from audit.permissions import READ_SLOS
from governance.monitoring.metrics import Metrics
from orchestrator.worker import heartbeats
from plumbing.encryption import CannotDecrypt
from plumbing.errors import Forbidden, problem_response
from registry.accounts.authentication import identify
from registry.keyed_digests import digest_key
from registry.versions import policy_in_force


def alive(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"status": "ok"})


def ready(request: HttpRequest) -> HttpResponse:
    """Answer 200 once a call could run, and otherwise 503 with the cause."""
    try:
        policy_in_force()
        digest_key()
        obstacle = "" if heartbeats.alive() else "No worker is running."
    except DatabaseError:
        obstacle = "The database is unavailable or has not been migrated."
    except CannotDecrypt as error:
        obstacle = str(error)
    except RedisError:
        obstacle = "Redis is unavailable."
    return (
        problem_response(HTTPStatus.SERVICE_UNAVAILABLE, obstacle) if obstacle else alive(request)
    )


def metrics(request: HttpRequest) -> HttpResponse:
    """Serve the metrics, for the operator's token or that of a person who may see the SLOs."""
    given, token = request.headers.get("Authorization", ""), settings.METRICS_TOKEN
    if not (token and constant_time_compare(given, f"Bearer {token}")):
        caller, _ = identify(given)
        if not caller.has_perm(READ_SLOS):
            raise Forbidden("This key or token does not give access to the metrics.")
    return HttpResponse(generate_latest(Metrics()), "text/plain; version=0.0.4; charset=utf-8")
