"""Define the admin pages for task types, their permissions and budgets, and agents."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.utils import timezone

from registry import models
from registry.accounts.people import actor_of
from registry.admin import suggestions
from registry.admin.base import DraftAdmin, DraftInline
from registry.models.governance import OwnedPolicy
from registry.publishing import sign_offs


class PermissionInline(DraftInline):
    model = models.Permission
    pickers = {"scopes": suggestions.GRANTED_SCOPES}


class ToolLimitInline(DraftInline):
    model = models.ToolLimit
    pickers = {"tool": suggestions.TOOLS}


class ArgumentTotalInline(DraftInline):
    model = models.ArgumentTotal
    pickers = {"tool": suggestions.TOOLS, "argument": suggestions.arguments_of("tool")}


class SharedPolicyAdmin(DraftAdmin):
    readonly_fields = ["used_by", "review_due"]
    actions = ["sign_off"]

    @admin.action(description="Sign off as reviewed", permissions=["change"])
    def sign_off(self, request: HttpRequest, policies: Any) -> None:
        for policy in policies:
            sign_offs.sign_off(policy, actor=actor_of(request))
        self.message_user(request, "Signed off. The next review is in 90 days.")

    @admin.display(description="review due", ordering="reviewed_at")
    def review_due(self, policy: OwnedPolicy) -> str:
        due_at = policy.review_due_at
        return "Now" if due_at <= timezone.now() else f"{due_at:%Y-%m-%d}"

    @admin.display(description="used by")
    def used_by(self, policy: models.PermissionPolicy | models.BudgetPolicy) -> str:
        return ", ".join(map(str, policy.related("task_types"))) or "No task type"


@admin.register(models.PermissionPolicy)
class PermissionPolicyAdmin(SharedPolicyAdmin):
    list_display = ["name", "used_by", "owner", "review_due"]
    inlines = [PermissionInline]


@admin.register(models.BudgetPolicy)
class BudgetPolicyAdmin(SharedPolicyAdmin):
    list_display = ["name", "calls", "read", "write", "used_by", "owner", "review_due"]
    inlines = [ToolLimitInline, ArgumentTotalInline]


@admin.register(models.TaskType)
class TaskTypeAdmin(DraftAdmin):
    list_display = ["name", "permission_policy", "budget_policy", "on_untrusted"]


class AgentTaskTypeInline(DraftInline):
    model = models.AgentTaskType


@admin.register(models.Agent)
class AgentAdmin(DraftAdmin):
    list_display = ["name", "description"]
    inlines = [AgentTaskTypeInline]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        # Keys, tasks and the log know an agent by its name.
        return ["name"] if obj else []
