"""Register the admin pages for rolling MCP tasks and SLO targets."""

from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.admin import ModelAdmin

import governance.slos.admin  # noqa: F401 - registers the page for SLO targets
from orchestrator.mcp import rolling_tasks
from orchestrator.models import RollingTask
from registry.accounts.people import actor_of


@admin.register(RollingTask)
class RollingTaskAdmin(ModelAdmin):
    list_display = ["key", "trust", "calls_used", "last_seen_at"]
    list_display_links = None
    list_select_related = ["key", "task"]
    fields = readonly_fields = ("key", "last_seen_at")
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
