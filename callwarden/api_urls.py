"""Route the endpoints for programs: the REST API, health checks and metrics."""

from django.urls import include, path

from approvals import api as approvals
from approvals.grants import api as grants
from audit import api as audit
from callwarden import health, openapi
from governance.slos.api import Slos

PREFIXES = ("/api/", "/healthz", "/readyz", "/metrics")

urlpatterns = [
    path("api/v1/", include("orchestrator.api.urls")),
    path("api/v1/approvals", approvals.Approvals.as_view()),
    path("api/v1/approvals/<uuid:call_id>/decision", approvals.Decide.as_view()),
    path("api/v1/grants", grants.Grants.as_view()),
    path("api/v1/grants/<uuid:grant_id>", grants.EndGrant.as_view()),
    path("api/v1/outcomes", approvals.Outcomes.as_view()),
    path("api/v1/outcomes/<uuid:call_id>/settlement", approvals.Settle.as_view()),
    path("api/v1/audit/calls", audit.Calls.as_view()),
    path("api/v1/audit/events", audit.Events.as_view()),
    path("api/v1/slos", Slos.as_view()),
    path("api/v1/openapi.json", openapi.document),
    path("api/v1/docs", openapi.docs_page),
    path("healthz", health.alive),
    path("readyz", health.ready),
    path("metrics", health.metrics),
]
