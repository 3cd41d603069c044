"""The console's routes. `api_urls` has those for programs."""

from django.contrib import admin
from django.urls import path

from approvals import views as approvals
from audit import views as audit
from callwarden import console
from registry.views import importing, publishing

urlpatterns = [
    path("", console.home, name="home"),
    path("approvals/", approvals.queue, name="queue"),
    path("approvals/updates", approvals.updates, name="queue-updates"),
    path("approvals/<uuid:call_id>/decide", approvals.decide, name="decide"),
    path("outcomes/", approvals.outcomes, name="outcomes"),
    path("outcomes/<uuid:call_id>/settle", approvals.settle_outcome, name="settle"),
    path("audit/", audit.events, name="events"),
    path("policy/", publishing.review, name="review"),
    path("policy/publish", publishing.publish, name="publish"),
    path("policy/discard", publishing.discard, name="discard"),
    path("import/", importing.choose, name="import"),
    path("import/take", importing.take, name="import-take"),
    path("changed-tools/", importing.changed_tools, name="drift"),
    path("changed-tools/<int:drift_id>/review", importing.review_change, name="drift-review"),
    path("admin/", console.home),
    path("admin/", admin.site.urls),
]
