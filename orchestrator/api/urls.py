"""Route the agents' endpoints under `/api/v1`."""

from django.urls import path

from orchestrator.api import views

urlpatterns = [
    path("tasks", views.Tasks.as_view()),
    path("tasks/<uuid:task_id>", views.OneTask.as_view()),
    path("tasks/<uuid:task_id>/close", views.CloseTask.as_view()),
    path("tasks/<uuid:task_id>/tools", views.Tools.as_view()),
    path("tasks/<uuid:task_id>/turns", views.Turns.as_view()),
    path("turns/<uuid:turn_id>", views.OneTurn.as_view()),
    path("calls/<uuid:call_id>/cancel", views.CancelCall.as_view()),
]
