"""Define the admin page for routes, which say who approves a held call."""

from django.contrib import admin

from plumbing.text import counted
from registry import models
from registry.admin import suggestions
from registry.admin.base import DraftAdmin
from registry.admin.durations import in_words


@admin.register(models.Route)
class RouteAdmin(DraftAdmin):
    list_display = ["name", "group", "quorum", "expires_after", "escalate_to", "grants"]
    blank_unit = "hour"
    pickers = {
        "group": suggestions.GROUPS,
        "escalate_to": suggestions.GROUPS,
        "notify": suggestions.CHANNELS,
    }

    @admin.display(description="expires after", ordering="expires_s")
    def expires_after(self, route: models.Route) -> str:
        return in_words(route.expires_s)

    @admin.display
    def grants(self, route: models.Route) -> str | None:
        if not (route.grant_max_calls and route.grant_max_s):
            return None
        return f"{counted(route.grant_max_calls, 'call')}, {in_words(route.grant_max_s)}"
