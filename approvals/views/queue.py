"""Serve the live queue: its page and its list."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from approvals.forms import QueueFilters
from approvals.queue import queue_for
from approvals.queue_rows import ROWS_SHOWN, grouped_rows
from plumbing.web.pages import page, render_page
from registry.accounts.people import signed_in
from registry.policy.values import RISKS
from registry.roles import DECIDE
from registry.versions import policy_in_force


@page(DECIDE)
def queue(request: HttpRequest) -> HttpResponse:
    policy = policy_in_force()
    options = {
        "route": list(policy.routes),
        "tool": [
            n for t in policy.tools.values() for n in [t.name, t.batch_name][: 1 + bool(t.batch)]
        ],
        "agent": list(policy.agents),
        "risk": RISKS[::-1],
    }
    filters = [(name, values, request.GET.get(name)) for name, values in options.items()]
    return render_page(
        request, "approvals/queue.html", title="Approvals", filters=filters, is_fullwidth="1"
    )


@page(DECIDE)
def rows(request: HttpRequest) -> HttpResponse:
    person = signed_in(request)
    everything = queue_for(person, or_own=True)
    calls = QueueFilters(request.GET).narrow(everything)
    groups = grouped_rows(calls, person)
    context = {
        "groups": groups,
        "most": ROWS_SHOWN,
        "matching": calls.count(),
        "total": everything.count(),
    }
    return render(request, "approvals/rows.html", context)
