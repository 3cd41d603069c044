"""List alerts, and let staff acknowledge one."""

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST

from audit.log import person_actor
from audit.permissions import SEE_ALERTS
from governance.models import Alert
from governance.monitoring import alerts
from plumbing.notifications.models import Channel
from plumbing.web.pages import page, render_page

_PER_PAGE = 50


@page(SEE_ALERTS)
def listing(request: HttpRequest) -> HttpResponse:
    resolved = Alert.objects.exclude(resolved_at=None).order_by("-resolved_at")
    return render_page(
        request,
        "governance/alerts.html",
        title="Alerts",
        firing=Alert.objects.filter(resolved_at=None).order_by("severity", "fired_at"),
        page=Paginator(resolved, _PER_PAGE).get_page(request.GET.get("page")),
        has_channel=Channel.objects.filter(takes_alerts=True).exists(),
    )


@page(SEE_ALERTS)
@require_POST
def acknowledge(request: HttpRequest, alert_id: int) -> HttpResponse:
    alerts.acknowledge(alert_id, actor=person_actor(request.user.get_username()))
    return redirect("alerts")
