"""Serve the safety page: blocked calls by week, and incidents by policy version."""

import itertools
from collections import Counter
from datetime import timedelta
from typing import Any

from django.db.models import Count
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from audit.models.partitions import WEEK, Partition
from audit.permissions import READ_SLOS
from audit.stats import tallies
from audit.stats.measures import HIGH_RISKS, Measure
from audit.stats.periods import Counts, Period
from governance.dashboards import LogLinks
from governance.models import Incident
from plumbing.web.number_formats import percent, whole
from plumbing.web.pages import page, render_page
from registry.models import PolicyVersion

_WEEKS, _VERSIONS, _REASONS, _INCIDENTS = 8, 10, 3, 20
_BLOCKED = {"kind": "call.refused", "risk": ",".join(HIGH_RISKS)}


@page(READ_SLOS)
def safety(request: HttpRequest) -> HttpResponse:
    tallies.catch_up()
    return render_page(
        request,
        "governance/safety.html",
        title="Safety",
        weeks=_weeks(LogLinks(request)),
        severities=Incident.Severity.values,
        versions=_versions(),
        incidents=Incident.objects.all()[:_INCIDENTS],
    )


def _weeks(links: LogLinks) -> list[dict[str, Any]]:
    this_week = Partition.at("", timezone.now()).start
    all_weeks = Period(this_week - (_WEEKS - 1) * WEEK)
    blocked, reviews, decisions = (
        all_weeks.series(measure, WEEK // timedelta(seconds=1))
        for measure in (Measure.BLOCKED, Measure.REVIEW, Measure.DECISION)
    )
    weeks = []
    for start in itertools.dropwhile(lambda start: not decisions[start], decisions):
        period, schema = Period(start, start + WEEK), "INVALID_ARGUMENTS"
        rejected, invalid = reviews[start].share(["rejected"]), decisions[start].share([schema])
        count = whole(blocked[start].number()) if decisions[start] else "no data"
        weeks.append(
            {
                "start": start,
                "blocked": links.figure(
                    count, period, f"outcome:refused risk:{_BLOCKED['risk']} by:ending"
                ),
                "reasons": _top_reasons(blocked[start], period, links),
                "rejected": links.figure(percent(rejected), period, "outcome:rejected by:decision"),
                "invalid": links.figure(percent(invalid), period, f"code:{schema}"),
            }
        )
    return weeks[::-1]


def _top_reasons(blocked: Counts, period: Period, links: LogLinks) -> list[tuple[str, str, str]]:
    reasons = []
    for label, number in Counter({k: s.number for k, s in blocked.items()}).most_common(_REASONS):
        code, _, cause = label.partition(" ")
        filters = {**_BLOCKED, "code": code, "q": cause.removesuffix("…")}
        reasons.append((code, cause, links.figure(whole(number), period, filters)))
    return reasons


def _versions() -> list[dict[str, Any]]:
    """Return each version with its incidents by severity, beside those of the one before."""
    versions = list(PolicyVersion.objects.defer("document").order_by("-number")[: _VERSIONS + 1])
    found = Incident.objects.order_by().values_list("policy_version", "severity")
    counts = {(version, severity): n for version, severity, n in found.annotate(Count("pk"))}
    ends = [timezone.now(), *(version.published_at for version in versions)]
    return [
        {
            "version": version,
            "until": until,
            "incidents": [
                [counts.get((number, severity), 0) for number in (version.pk - 1, version.pk)]
                for severity in Incident.Severity.values
            ],
        }
        for version, until in zip(versions[:_VERSIONS], ends, strict=False)
    ]
