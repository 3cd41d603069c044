"""`/healthz` and `/readyz`."""

from http import HTTPStatus

from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse, JsonResponse
from redis import RedisError

from orchestrator.running import workers
from plumbing.problems import problem_response
from registry.published import policy_in_force


def alive(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"status": "ok"})


def ready(request: HttpRequest) -> HttpResponse:
    """200 once a call could run."""
    try:
        policy_in_force()
        obstacle = "" if workers.alive() else "No worker is running."
    except DatabaseError:
        obstacle = "The database is unavailable or has not been migrated."
    except RedisError:
        obstacle = "Redis is unavailable."
    return (
        problem_response(HTTPStatus.SERVICE_UNAVAILABLE, obstacle) if obstacle else alive(request)
    )
