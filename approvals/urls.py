"""Route the reviewers' pages."""

from django.urls import path

from approvals.views import bulk, call, grants, history, queue, unknown_outcomes

urlpatterns = [
    path("approvals/", queue.queue, name="queue"),
    path("approvals/rows", queue.rows, name="queue-rows"),
    path("approvals/compare", bulk.compare, name="compare-ticked"),
    path("approvals/decide", bulk.decide_ticked, name="decide-ticked"),
    path("approvals/<uuid:call_id>", call.detail_page, name="call"),
    path("approvals/<uuid:call_id>/status", call.status, name="call-status"),
    path("approvals/<uuid:call_id>/decide", call.decide, name="decide"),
    path("approvals/<uuid:call_id>/grant", grants.grant_form, name="grant-form"),
    path("grants/", grants.listing, name="grants"),
    path("grants/<uuid:grant_id>/end", grants.end, name="end-grant"),
    path("history/", history.history, name="history"),
    path("outcomes/", unknown_outcomes.outcomes, name="outcomes"),
    path("outcomes/<uuid:call_id>/settle", unknown_outcomes.settle_outcome, name="settle"),
]
