"""The SLOs' page."""

from django.http import HttpRequest, HttpResponse

from audit.permissions import READ_SLOS
from audit.views.slos import dashboard
from orchestrator.slos import judge
from plumbing.web.pages import page, render_page


@page(READ_SLOS)
def slos(request: HttpRequest) -> HttpResponse:
    return render_page(request, "audit/slos.html", title="SLOs", **dashboard(request, judge()))
