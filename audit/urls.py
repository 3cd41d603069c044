"""Route the pages that search and download the log."""

from django.urls import path

from audit.views import calls, downloads, events

urlpatterns = [
    path("audit/", calls.calls, name="calls"),
    path("audit/calls.<slug:suffix>", downloads.export_calls, name="export-calls"),
    path("audit/events", events.events, name="events"),
    path("audit/events/count", events.count, name="count-events"),
    path("audit/export.<slug:suffix>", downloads.export_events, name="export-log"),
    path("audit/verify", events.verify, name="verify-log"),
    path("matches/", calls.matches, name="matches"),
    path("matches/suggestions", calls.suggest, name="suggest-search"),
]
