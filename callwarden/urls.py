"""The console's routes. `api_urls` has those for programs."""

from django.contrib import admin
from django.urls import path

from approvals import views as approvals
from audit import views as audit
from callwarden import console
from registry import views as registry

urlpatterns = [
    path("", console.home, name="home"),
    path("approvals/", approvals.queue, name="queue"),
    path("approvals/updates", approvals.updates, name="queue-updates"),
    path("approvals/<uuid:call_id>/decide", approvals.decide, name="decide"),
    path("outcomes/", approvals.outcomes, name="outcomes"),
    path("outcomes/<uuid:call_id>/settle", approvals.settle_outcome, name="settle"),
    path("audit/", audit.events, name="events"),
    path("policy/", registry.review, name="review"),
    path("policy/publish", registry.publish, name="publish"),
    path("policy/discard", registry.discard, name="discard"),
    path("admin/", console.home),
    path("admin/", admin.site.urls),
]
