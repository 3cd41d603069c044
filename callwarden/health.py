"""Serve `/healthz`, `/readyz` and `/metrics`."""

import logging
import time
from http import HTTPStatus

from django.conf import settings
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.crypto import constant_time_compare
from prometheus_client import generate_latest

from audit.permissions import READ_SLOS
from governance.monitoring.metrics import Metrics
from orchestrator.worker import heartbeats
from plumbing import redis_connection
from plumbing.db import outages, patience, probe
from plumbing.encryption import CannotDecrypt
from plumbing.errors import Forbidden, problem_response
from registry.accounts.authentication import identify
from registry.keyed_digests import digest_key
from registry.versions import policy_in_force

logger = logging.getLogger(__name__)

# Finding a fault can take seconds, and probes must not pile up meanwhile.
_FAULT_STANDS_S = 0.5
_last_fault = ("", float("-inf"))


def alive(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"status": "ok"})


def ready(request: HttpRequest) -> HttpResponse:
    """Answer 200 while a call would run, and otherwise 503 with the cause."""
    global _last_fault
    obstacle, found_at = _last_fault
    if time.monotonic() - found_at > _FAULT_STANDS_S and (obstacle := _obstacle()):
        _last_fault = obstacle, time.monotonic()
    return (
        problem_response(HTTPStatus.SERVICE_UNAVAILABLE, obstacle) if obstacle else alive(request)
    )


def _obstacle() -> str:
    try:
        with patience.of(heartbeats.PATIENCE):
            probe.check_writable()
            if probe.awaits_standby():
                return _logged("The database is waiting for its synchronous standby.")
            policy_in_force()
            digest_key()
            of_workers = heartbeats.obstacle()
        redis_connection.on_primary("PING")
    except outages.DATABASE_DOWN as error:
        return _logged(outages.cause_of(error), error)
    except DatabaseError as error:
        return _logged("The database has not been migrated.", error)
    except CannotDecrypt as error:
        return str(error)
    except redis_connection.REDIS_DOWN as error:
        return _logged(redis_connection.cause_of(error), error)
    return of_workers


def _logged(cause: str, error: Exception | None = None) -> str:
    if cause != _last_fault[0]:
        logger.error("Not ready: %s %s", cause, error or "")
    return cause


def metrics(request: HttpRequest) -> HttpResponse:
    """Serve the metrics, for the operator's token or that of a person who may see the SLOs."""
    given, token = request.headers.get("Authorization", ""), settings.METRICS_TOKEN
    if not (token and constant_time_compare(given, f"Bearer {token}")):
        caller, _ = identify(given)
        if not caller.has_perm(READ_SLOS):
            raise Forbidden("This key or token does not give access to the metrics.")
    return HttpResponse(generate_latest(Metrics()), "text/plain; version=0.0.4; charset=utf-8")
