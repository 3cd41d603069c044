"""Serve the page that shows who is near a limit."""

from django.http import HttpRequest, HttpResponse

from approvals import limit_totals
from audit.calls import syntax
from audit.permissions import READ_SLOS
from plumbing.text import storable
from plumbing.web.pages import page, render_page
from registry.models import PolicyVersion
from registry.policy.limit_sentences import describe_limit
from registry.versions import policy_in_force

_SHOWN = 20


@page(READ_SLOS)
def totals(request: HttpRequest) -> HttpResponse:
    limits, wanted = policy_in_force().limits.values(), storable(request.GET.get("q", "")).strip()
    versions = PolicyVersion.objects.filter(number__in=[limit.since for limit in limits])
    published = dict(versions.values_list("number", "published_at"))
    entries = [
        {
            "limit": limit,
            "sentence": describe_limit(limit.spec),
            "since": published[limit.since],
            "totals": limit_totals.largest(limit, _SHOWN, holding=wanted * bool(limit.per)),
            "near": limit_totals.count_near(limit),
            "query": syntax.written("limit", limit.spec.name),
        }
        for limit in limits
    ]
    return render_page(
        request,
        "governance/limit_totals.html",
        title="Near a limit",
        entries=entries,
        has_keys=any(limit.per for limit in limits),
        shown=_SHOWN,
        near=float(limit_totals.NEAR),
    )
