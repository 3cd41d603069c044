"""Serve the home page: what needs this person, and for a new installation, what to do next."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.urls import reverse
from django.utils import timezone

from approvals.queue import most_urgent_first, queue_for
from approvals.unknown_outcomes import unknown_for
from audit.permissions import READ_LOG, SEE_ALERTS
from audit.stats import tallies
from audit.stats.measures import OK, Measure
from audit.stats.periods import Period
from callwarden.console import navigation
from governance.dashboards import EventLinks
from governance.models import Alert
from orchestrator.codes import Code
from orchestrator.models import Call
from plumbing.notifications.models import Notification
from plumbing.web.pages import render_page
from registry import models
from registry.accounts.people import signed_in
from registry.models import Person
from registry.publishing import sign_offs
from registry.publishing.policy_actions import review_draft
from registry.roles import DECIDE, GOVERN, IMPORT, PUBLISH, SET_ADDRESS, Role
from registry.upstreams.drift import drifts
from registry.versions import policy_in_force


class Figure(NamedTuple):
    number: int
    label: str
    link: str


class SetupStep(NamedTuple):
    done: bool
    text: str
    url_name: str
    permission: str
    role: str


@login_required
def home(request: HttpRequest) -> HttpResponse:
    person = signed_in(request)
    is_new = person.has_perm(PUBLISH) and not Call.objects.filter(lease__gt=0).exists()
    return render_page(
        request,
        "console/home.html",
        title="Home",
        figures=list(_figures(person, EventLinks(request))),
        urgent=most_urgent_first(queue_for(person))[:5] if person.has_perm(DECIDE) else [],
        steps=[(step, person.has_perm(step.permission)) for step in _steps()] if is_new else [],
        sections=navigation(request)[1:],
    )


def _figures(person: Person, links: EventLinks) -> Iterator[Figure]:
    now = timezone.now()
    if person.has_perm(DECIDE):
        yield Figure(queue_for(person).count(), "Held calls for you", reverse("queue"))
        yield Figure(unknown_for(person).count(), "Unknown outcomes", reverse("outcomes"))
    if person.has_perm(PUBLISH):
        yield Figure(len(review_draft().changes), "Unpublished changes", reverse("review"))
        ending = models.Key.objects.filter(
            person=None, revoked_at=None, expires_at__range=(now, now + timedelta(days=14))
        )
        yield Figure(
            ending.count(),
            "Keys that expire within 14 days",
            reverse("admin:registry_key_changelist"),
        )
    if person.has_perm(GOVERN):
        waiting = models.Proposal.objects.waiting_for(person)
        yield Figure(waiting.count(), "Proposals for you", reverse("proposals"))
        for model in (models.PermissionPolicy, models.BudgetPolicy):
            label = f"{str(model._meta.verbose_name_plural).capitalize()} due for review"
            link = reverse(f"admin:registry_{model._meta.model_name}_changelist")
            yield Figure(sign_offs.due(model).count(), label, link)
    if person.has_perm(IMPORT):
        yield Figure(
            len(drifts(policy_in_force())), "Tools changed by their server", reverse("drift")
        )
    if person.has_perm(SET_ADDRESS):
        failing = Notification.objects.filter(sent_at=None, created_at__gt=now - timedelta(days=7))
        yield Figure(
            failing.exclude(error="").count(),
            "Undelivered notifications this week",
            reverse("admin:notifications_notification_changelist"),
        )
    if person.has_perm(SEE_ALERTS):
        firing = Alert.objects.filter(resolved_at=None)
        yield Figure(firing.count(), "Alerts firing", reverse("alerts"))
    if person.has_perm(READ_LOG):
        yield from _last_day(links)


def _last_day(links: EventLinks) -> Iterator[Figure]:
    tallies.catch_up()
    day = Period.last(timedelta(days=1))
    decisions, outcomes = day.counts(Measure.DECISION), day.counts(Measure.OUTCOME)
    for label, number, kind in (
        ("Calls succeeded", outcomes.number([OK]), "call.succeeded"),
        ("Calls held", decisions.number(["hold"]), "call.held"),
        ("Calls refused", decisions.number() - decisions.number(["allow", "hold"]), "call.refused"),
        ("Unknown outcomes", outcomes.number([Code.OUTCOME_UNKNOWN]), "call.unknown"),
    ):
        yield Figure(number, f"{label} in 24 hours", links.to(day, {"kind": kind}))


def _steps() -> list[SetupStep]:
    def add(model: str, text: str, done: bool, role: str = Role.GOVERNANCE) -> SetupStep:
        return SetupStep(done, text, f"admin:registry_{model}_add", f"registry.add_{model}", role)

    reviewers = Person.objects.filter(is_active=True, roles__contains=[Role.REVIEWER])
    return [
        add(
            "upstream",
            "Add an upstream: the service behind your tools",
            models.Upstream.objects.exists(),
            Role.ADMIN,
        ),
        SetupStep(
            models.Tool.objects.exists(), "Import its tools", "import", IMPORT, Role.GOVERNANCE
        ),
        add(
            "permissionpolicy", "Grant scopes in a permission policy", models.Grant.objects.exists()
        ),
        add(
            "tasktype",
            "Add a task type, with that policy and a budget",
            models.TaskType.objects.exists(),
        ),
        add("agent", "Add an agent that may open it", models.AgentTaskType.objects.exists()),
        SetupStep(
            bool(policy_in_force().agents), "Review and publish", "review", PUBLISH, Role.GOVERNANCE
        ),
        add("person", "Give somebody the reviewer role", reviewers.exists(), Role.ADMIN),
        add("key", "Create the agent's key", models.Key.objects.exclude(agent="").exists()),
    ]
