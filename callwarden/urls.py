"""The console's routes. `api_urls` has those for programs."""

from django.contrib import admin
from django.urls import path

from approvals.views import call, queue, records
from audit import views as audit
from callwarden.home import home
from orchestrator.views import halting
from registry.views import importing, publishing

urlpatterns = [
    path("", home, name="home"),
    path("approvals/", queue.queue, name="queue"),
    path("approvals/rows", queue.rows, name="queue-rows"),
    path("approvals/decide", queue.decide_ticked, name="decide-ticked"),
    path("approvals/<uuid:call_id>", call.screen, name="call"),
    path("approvals/<uuid:call_id>/status", call.status, name="call-status"),
    path("approvals/<uuid:call_id>/decide", call.decide, name="decide"),
    path("history/", records.history, name="history"),
    path("outcomes/", records.outcomes, name="outcomes"),
    path("outcomes/<uuid:call_id>/settle", records.settle_outcome, name="settle"),
    path("audit/", audit.events, name="events"),
    path("policy/", publishing.review, name="review"),
    path("policy/publish", publishing.publish, name="publish"),
    path("policy/discard", publishing.discard, name="discard"),
    path("kill-switch/", halting.kill_switch, name="halts"),
    path("import/", importing.choose, name="import"),
    path("import/take", importing.take, name="import-take"),
    path("changed-tools/", importing.changed_tools, name="drift"),
    path("changed-tools/<int:drift_id>/review", importing.review_change, name="drift-review"),
    path("admin/", home),
    path("admin/", admin.site.urls),
]
