"""Serve the home page: what needs this person, and what the agents have been doing."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.views.decorators.cache import never_cache

from approvals import limit_totals
from approvals.queue import most_urgent_first, queue_for
from approvals.unknown_outcomes import unknown_for
from audit.permissions import SEE_ALERTS
from governance import upstream_health
from governance.activity import recent_activity
from governance.dashboards import LogLinks
from governance.models import Alert
from plumbing.notifications.models import Notification
from plumbing.web.pages import render_page
from registry import models
from registry.accounts.people import signed_in
from registry.models import Person
from registry.publishing import sign_offs
from registry.publishing.policy_actions import review_draft
from registry.roles import (
    CREATE_KEYS,
    DECIDE,
    GOVERN,
    IMPORT,
    PUBLISH,
    SEE_UPSTREAMS,
    SET_ADDRESS,
)
from registry.upstreams.drift import drifts
from registry.versions import policy_in_force


class Need(NamedTuple):
    """A need is something that waits for this person. Its text has an "s" in brackets."""

    number: int
    text: str
    link: str
    mood: str = "warning"

    @property
    def label(self) -> str:
        return self.text.replace("(s)", "" if self.number == 1 else "s")


@never_cache
@login_required
def home(request: HttpRequest) -> HttpResponse:
    person = signed_in(request)
    if not person.roles:
        return redirect("account")
    return render_page(
        request,
        "console/home.html",
        title="Home",
        # The draft's changes are among the needs.
        hide_banner=True,
        has_tools=bool(policy_in_force().tools),
        may_connect=person.has_perms([SET_ADDRESS, IMPORT]),
        may_make_keys=person.has_perm(CREATE_KEYS),
        needs=[need for need in _needs(person) if need.number],
        urgent=most_urgent_first(queue_for(person))[:5] if person.has_perm(DECIDE) else [],
        activity=recent_activity(LogLinks(request)),
    )


def _needs(person: Person) -> Iterator[Need]:
    now, policy = timezone.now(), policy_in_force()
    if person.has_perm(DECIDE):
        yield Need(theirs := queue_for(person).count(), "held call(s) for you", reverse("queue"))
        own = queue_for(person, or_own=True).count() - theirs
        yield Need(max(0, own), "held call(s) made for you, awaiting others", reverse("queue"))
        unknown = unknown_for(person).count()
        yield Need(unknown, "unknown outcome(s) to settle", reverse("outcomes"), "bad")
    if person.has_perm(SEE_ALERTS):
        firing = Alert.objects.filter(resolved_at=None).count()
        yield Need(firing, "alert(s) firing", reverse("alerts"), "bad")
    if person.has_perm(SEE_UPSTREAMS):
        failing = len(upstream_health.failing(policy.spec.upstreams))
        yield Need(failing, "upstream(s) failing", _list_of("registry_upstream"), "bad")
    if person.has_perm(IMPORT):
        yield Need(len(drifts(policy)), "tool(s) changed by the server", reverse("drift"), "bad")
    if person.has_perm(GOVERN):
        waiting = models.Proposal.objects.waiting_for(person).count()
        yield Need(waiting, "proposal(s) for you", reverse("proposals"))
        near = sum(map(limit_totals.count_near, policy.limits.values()))
        yield Need(near, "total(s) near a limit", reverse("limit-totals"))
        for noun, model in (
            ("permission", models.PermissionPolicy),
            ("budget", models.BudgetPolicy),
        ):
            link = _list_of(f"registry_{model._meta.model_name}")
            yield Need(sign_offs.due(model).count(), f"{noun} review(s) due", link)
    if person.has_perm(PUBLISH):
        yield Need(len(review_draft().changes), "unpublished change(s)", reverse("review"))
        ending = models.Key.objects.filter(
            person=None, revoked_at=None, expires_at__range=(now, now + timedelta(days=14))
        )
        yield Need(ending.count(), "key(s) expiring within 14 days", _list_of("registry_key"))
    if person.has_perm(SET_ADDRESS):
        unsent = Notification.objects.filter(sent_at=None, created_at__gt=now - timedelta(days=7))
        link = _list_of("notifications_notification")
        yield Need(unsent.exclude(error="").count(), "undelivered notification(s) this week", link)


def _list_of(model: str) -> str:
    return reverse(f"admin:{model}_changelist")
