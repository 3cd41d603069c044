"""Route the pages for governance staff and auditors."""

from django.urls import path

from governance.slos.views import slos
from governance.views import (
    advice,
    alerts,
    call_timeline,
    erasure,
    evidence_pack,
    incidents,
    kill_switch,
    lint,
    permission_matrix,
    publishing,
    replay,
    reviews,
    safety,
    task_timeline,
    tester,
    traffic,
    trial_calls,
    upstream_health,
)

urlpatterns = [
    path("audit/calls/<uuid:call_id>", call_timeline.call_timeline, name="call-timeline"),
    path("audit/tasks/<uuid:task_id>", task_timeline.task_timeline, name="task-timeline"),
    path("slos/", slos, name="slos"),
    path("traffic/", traffic.traffic, name="traffic"),
    path("reviews/", reviews.reviews, name="reviews"),
    path("safety/", safety.safety, name="safety"),
    path("safety/calls/<uuid:call_id>", incidents.record_incident, name="call-incident"),
    path("safety/tasks/<uuid:task_id>", incidents.record_incident, name="task-incident"),
    path("alerts/", alerts.listing, name="alerts"),
    path("alerts/<int:alert_id>/acknowledge", alerts.acknowledge, name="acknowledge"),
    path("evidence/", evidence_pack.pack, name="evidence"),
    path("erase/", erasure.erase, name="erase"),
    path("policy/", publishing.review, name="review"),
    path("proposals/<int:proposal_id>/", publishing.proposal, name="proposal"),
    path("replay/", replay.of_draft, name="replay"),
    path("proposals/<int:proposal_id>/replay", replay.of_proposal, name="proposal-replay"),
    path("upstreams/<int:upstream_id>/health", upstream_health.card, name="upstream-health"),
    path("try/<path:name>", trial_calls.try_tool, name="try-tool"),
    path("trials/<str:token>", trial_calls.answer, name="trial-answer"),
    path("tester/", tester.tester, name="tester"),
    path("matrix/", permission_matrix.matrix, name="matrix"),
    path("lint/", lint.lint, name="lint"),
    path("advice/", advice.advice, name="advice"),
    path("kill-switch/", kill_switch.kill_switch, name="halts"),
]
