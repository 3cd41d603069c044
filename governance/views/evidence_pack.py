"""Serve the evidence pack, a printable page on what governed a period and how it went."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from audit.calls import counts
from audit.chain import signing
from audit.models import Event
from audit.permissions import READ_LOG
from audit.sealing import call_indexing, log_checks
from audit.search.query import Search
from audit.stats.measures import Measure
from audit.stats.periods import Period
from governance.dashboards import LogLinks
from governance.models import Alert, Incident
from governance.slos.definitions import published_slos
from governance.slos.views import reading_row
from governance.views.reviews import review_figures, reviewer_rows
from plumbing import jsontext
from plumbing.web.pages import page, render_page
from registry.models import PolicyVersion
from registry.versions import policy_version

_DEFAULT_DAYS = 30


class PeriodForm(forms.Form):
    first = forms.DateField()
    last = forms.DateField()

    def clean(self) -> dict[str, Any]:
        given = self.cleaned_data
        if not self.errors and not date(2000, 1, 1) <= given["first"] <= given["last"] < date.max:
            raise forms.ValidationError(
                "The first day must be from 2000 on, and not after the last."
            )
        return given


@page(READ_LOG)
def pack(request: HttpRequest) -> HttpResponse:
    today = timezone.now().date()
    recent = {"first": str(today - timedelta(_DEFAULT_DAYS - 1)), "last": str(today)}
    form = PeriodForm(recent | {name: day for name, day in request.GET.dict().items() if day})
    context: dict[str, Any] = {"status": 400}
    if form.is_valid():
        since, last = (datetime.combine(form.cleaned_data[n], time(), UTC) for n in form.fields)
        context = _evidence(since, last + timedelta(days=1), LogLinks(request))
    return render_page(
        request, "governance/evidence_pack.html", title="Evidence pack", form=form, **context
    )


def _evidence(since: datetime, until: datetime, links: LogLinks) -> dict[str, Any]:
    period, slos = Period(since, until), published_slos()
    everything = PolicyVersion.objects.defer("document").order_by("number")
    at_start = everything.filter(published_at__lt=since).last()
    versions = [*filter(None, [at_start])]
    versions += everything.filter(published_at__gte=since, published_at__lt=until)
    policy = policy_version(versions[-1].number if versions else None)
    slos.slas = _slas(set(period.counts_by(Measure.RUN, "tool")), versions)
    readings = slos.readings(period)
    badge = log_checks.status()
    review, wait = review_figures(period, links)
    return {
        "made_at": timezone.now(),
        "versions": versions,
        "sign_offs": list(_events("policy.signed_off", since, until)),
        "register": [
            (tool, jsontext.digest([tool.spec.input_schema, tool.spec.output_schema])[:16])
            for tool in policy.tools.values()
        ],
        "register_version": policy.version,
        "approvals": review | {f"{name} wait": figure for name, figure in wait.items()},
        "is_complete": call_indexing.catch_up(),
        "reviewers": reviewer_rows(counts.reviews(period)[0], period, links),
        "readings": [reading_row(reading, links) for reading in readings],
        "alerts": Alert.objects.filter(fired_at__gte=since, fired_at__lt=until).count(),
        "incidents": Incident.objects.filter(occurred_at__gte=since, occurred_at__lt=until),
        "badge": badge,
        "has_unchecked": badge.result and Search(since=badge.result.at, until=until).page(1),
        "key": signing.public_key(),
    }


def _slas(tools: set[str], versions: list[PolicyVersion]) -> dict[str, float]:
    """Return each tool's latency target, from the last of these versions that had the tool."""
    slas: dict[str, float] = {}
    for version in reversed(versions):
        if missing := tools - slas.keys():
            had = policy_version(version.number).tools
            slas |= {name: had[name].sla_s for name in missing & had.keys()}
    return dict(sorted(slas.items()))


def _events(kind: str, since: datetime, until: datetime) -> Iterator[Event]:
    for events in Search({"kind": [kind]}, since=since, until=until).pages():
        yield from events
