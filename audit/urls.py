"""Route the pages that search and download the log."""

from django.urls import path

from audit import views

urlpatterns = [
    path("audit/", views.events, name="events"),
    path("audit/export.<slug:suffix>", views.export, name="export-log"),
    path("audit/verify", views.verify, name="verify-log"),
]
