"""Register the admin pages that show recorded calls: MCP tasks, SLO targets and upstreams."""

from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils.html import format_html
from unfold.admin import ModelAdmin

import governance.slos.admin
import governance.views.policy_tests  # noqa: F401 - each of these registers its pages
from governance.upstream_health import health_of
from orchestrator.mcp import rolling_tasks
from orchestrator.models import RollingTask
from registry.accounts.people import actor_of
from registry.admin.upstreams import UpstreamAdmin
from registry.models import Upstream

# The registry knows nothing of calls, so its list gets the column of health here.
admin.site.unregister(Upstream)


@admin.register(Upstream)
class UpstreamHealthAdmin(UpstreamAdmin):
    list_display = [*UpstreamAdmin.list_display, "shown_health"]

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        listed = super().get_changelist_instance(request)
        health = health_of([row.in_effect() for row in listed.result_list])
        for row in listed.result_list:
            row.health = health[row.name]
        return listed

    @admin.display(description="health")
    def shown_health(self, row: Any) -> str:
        tag = '<span class="cw-tag cw-{}">{}</span>'
        return format_html(tag, row.health.mood, row.health.verdict)


@admin.register(RollingTask)
class RollingTaskAdmin(ModelAdmin):
    list_display = ["caller", "trust", "calls_used", "last_seen_at"]
    list_display_links = None
    list_select_related = ["key", "person", "task"]
    fields = readonly_fields = ("caller", "last_seen_at")
    actions = ["reset"]

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    @admin.display()
    def trust(self, row: RollingTask) -> str:
        return row.task.untrusted_because or "Trusted"

    @admin.display()
    def calls_used(self, row: RollingTask) -> Any:
        return "{used} of {limit}".format(**row.task.budget_report()["calls"])

    @admin.action(description="Reset: start trusted, with a fresh budget", permissions=["change"])
    def reset(self, request: HttpRequest, queryset: QuerySet[RollingTask]) -> None:
        for row in queryset:
            rolling_tasks.reset(row, actor=actor_of(request))
        messages.success(request, "Reset. The next call gets a new task.")
