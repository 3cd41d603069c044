"""The console's routes. `api_urls` has those for programs."""

from django.contrib import admin
from django.urls import path

from approvals.views import call, queue, records
from audit.views import alerts, explorer, traffic
from callwarden.home import home
from orchestrator.views import (
    erasure,
    evidence,
    halting,
    improving,
    replaying,
    safety,
    slos,
    stories,
    trying,
)
from registry.accounts import sign_in, sso
from registry.views import imports, proposals, publishing, versions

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
    path("audit/", explorer.events, name="events"),
    path("audit/export.<slug:suffix>", explorer.export, name="export-log"),
    path("audit/verify", explorer.verify, name="verify-log"),
    path("audit/calls/<uuid:call_id>", stories.call_story, name="call-story"),
    path("audit/tasks/<uuid:task_id>", stories.task_story, name="task-story"),
    path("slos/", slos.slos, name="slos"),
    path("traffic/", traffic.traffic, name="traffic"),
    path("safety/", safety.safety, name="safety"),
    path("safety/calls/<uuid:call_id>", safety.record_incident, name="call-incident"),
    path("safety/tasks/<uuid:task_id>", safety.record_incident, name="task-incident"),
    path("alerts/", alerts.listing, name="alerts"),
    path("alerts/<int:alert_id>/acknowledge", alerts.acknowledge, name="acknowledge"),
    path("evidence/", evidence.pack, name="evidence"),
    path("erase/", erasure.erase, name="erase"),
    path("policy/", publishing.review, name="review"),
    path("policy/publish", publishing.publish, name="publish"),
    path("policy/discard", publishing.discard, name="discard"),
    path("replay/", replaying.of_draft, name="replay"),
    path("proposals/", proposals.proposals, name="proposals"),
    path("proposals/<int:proposal_id>/", proposals.proposal, name="proposal"),
    path("proposals/<int:proposal_id>/replay", replaying.of_proposal, name="proposal-replay"),
    path("versions/", versions.history, name="versions"),
    path("versions/<int:number>/roll-back", versions.roll_back, name="roll-back"),
    path("tester/", trying.tester, name="tester"),
    path("matrix/", trying.matrix, name="matrix"),
    path("lint/", improving.lint, name="lint"),
    path("advice/", improving.advice, name="advice"),
    path("kill-switch/", halting.kill_switch, name="halts"),
    path("import/", imports.choose, name="import"),
    path("import/take", imports.take, name="import-take"),
    path("changed-tools/", imports.changed_tools, name="drift"),
    path("changed-tools/<int:drift_id>/review", imports.review_change, name="drift-review"),
    path("sso/", sso.start, name="sso"),
    path("sso/return", sso.come_back, name="sso-return"),
    # These take the place of the admin's own.
    path("admin/login/", sign_in.sign_in),
    path("admin/logout/", sign_in.sign_out),
    path("admin/password_change/", sign_in.change_password),
    path("admin/", home),
    path("admin/", admin.site.urls),
]
