"""The SLOs' page."""

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from orchestrator.slos import readings
from plumbing.pages import page, render_page
from registry.roles import READ_SLOS

_MOODS = {"ok": "good", "missed": "warning", "alert": "bad", "no_data": "none"}


@page(READ_SLOS)
def slos(request: HttpRequest) -> HttpResponse:
    now = timezone.now()
    rows = [(each, _MOODS[each.state], (now - each.window).isoformat()) for each in readings()]
    return render_page(request, "orchestrator/slos.html", title="SLOs", rows=rows)
