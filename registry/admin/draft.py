"""Define the admin pages for the draft."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.utils import timezone
from unfold.widgets import UnfoldAdminSelectWidget

from registry import models
from registry.accounts.people import actor_of
from registry.admin.base import DraftAdmin, DraftInline
from registry.admin.tool_forms import ToolForm, UpstreamForm
from registry.models.governance import OwnedPolicy
from registry.policy.values import default_risk
from registry.publishing import sign_offs
from registry.roles import SET_ADDRESS


@admin.register(models.Upstream)
class UpstreamAdmin(DraftAdmin):
    form = UpstreamForm
    list_display = ["name", "kind", "url"]
    address_fields = ("kind", "url", "command", "urls", "auth", "read_auth", "tls")
    fieldsets = [
        (None, {"fields": ["name", "description"]}),
        ("Address and credentials", {"fields": address_fields}),
        ("Behaviour", {"fields": ["sessions", "failure_when"]}),
        ("Its tools", {"fields": ["defaults"]}),
        ("Load", {"fields": ["max_concurrency", "calls_per_second"]}),
    ]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return [] if request.user.has_perm(SET_ADDRESS) else list(self.address_fields)


def _for_kind(kind: str, title: str, *fields: str) -> Any:
    """Return a fieldset for one kind of upstream. `tool-form.js` shows only the one that fits."""
    return title, {"fields": fields, "classes": ["cw-binding", f"cw-binding-{kind}"]}


class UpstreamSelect(UnfoldAdminSelectWidget):
    def create_option(self, name: str, value: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        option = super().create_option(name, value, *args, **kwargs)
        option["attrs"]["data-kind"] = value.instance.kind if value else ""
        return option


class DependencyInline(DraftInline):
    model = models.Dependency
    fk_name = "dependent"


@admin.register(models.Tool)
class ToolAdmin(DraftAdmin):
    form = ToolForm
    inlines = [DependencyInline]
    list_display = ["name", "upstream", "operation", "risk_in_effect", "route"]
    list_filter = ["upstream", "operation"]
    list_select_related = ["upstream", "route"]
    search_fields = ["name", "description"]
    fieldsets = [
        (None, {"fields": ["name", "description", "upstream"]}),
        _for_kind(
            "http",
            "HTTP request",
            "http_method",
            "http_path",
            "http_parameters",
            "http_body",
            "http_body_argument",
            "http_content_type",
            "http_fields",
            "http_files",
            "http_if_match",
        ),
        _for_kind(
            "mcp", "MCP tool", "mcp_name", "mcp_pin", "mcp_method", "mcp_title", "mcp_annotations"
        ),
        _for_kind("postgres", "SQL", "sql_statement", "sql_max_rows"),
        _for_kind("python", "Python", "python_function"),
        _for_kind("webhook", "Webhook", "webhook_event"),
        (
            "Who may call it",
            {"fields": ["operation", "scope", "risk", "route", "cost"]},
        ),
        (
            "For reviewers",
            {"fields": ["summary", "preview_tool", "preview_arguments", "preview_watch"]},
        ),
        (
            "Arguments",
            {
                "fields": [
                    "input_schema",
                    "fixed_arguments",
                    "unknown_arguments",
                    "secret_arguments",
                ]
            },
        ),
        (
            "Running",
            {"fields": ["timeout_s", "sla_s", "backoff_ms", "cache_ttl_s"]},
        ),
        ("Repeats", {"fields": ["idempotent", "resend_window_s", "errors_have_no_effect"]}),
        ("Several calls at once", {"fields": ["mode", "error_mode", "max_concurrency"]}),
        (
            "Batches",
            {
                "fields": [
                    "batch_max_items",
                    "batch_method",
                    "batch_path",
                    "batch_items_key",
                    "batch_results_key",
                ],
                "classes": ["collapse"],
            },
        ),
        ("Trust", {"fields": ["returns_untrusted", "reads_private", "sends_external"]}),
        (
            "Result",
            {
                "fields": [
                    "mask_secrets",
                    "mask_personal_data",
                    "filter_instructions",
                    "enclose_results",
                    "max_result_chars",
                    "output_schema",
                ]
            },
        ),
    ]

    class Media:
        js = ["callwarden/tool-form.js"]

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        first, *rest = super().get_fieldsets(request, obj)
        if not (obj and obj.upstream.defaults):
            return [first, *rest]
        return [first, ("Its upstream's defaults", {"fields": ["follows"]}), *rest]

    def formfield_for_foreignkey(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name == "upstream":
            kwargs["widget"] = UpstreamSelect
        return super().formfield_for_foreignkey(db_field, request, **kwargs)

    @admin.display(description="risk")
    def risk_in_effect(self, tool: models.Tool) -> str:
        inherited = None if "risk" in tool.kept_settings else tool.defaults().risk
        return (tool.risk or inherited or default_risk(tool.operation)).capitalize()


@admin.register(models.Governance)
class GovernanceAdmin(DraftAdmin):
    search_fields = []
    list_display = ["__str__", "four_eyes"]


@admin.register(models.Route)
class RouteAdmin(DraftAdmin):
    list_display = ["name", "group", "quorum", "expires_s", "escalate_to"]


class GrantInline(DraftInline):
    model = models.Grant


class ToolLimitInline(DraftInline):
    model = models.ToolLimit


class ArgumentTotalInline(DraftInline):
    model = models.ArgumentTotal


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
    inlines = [GrantInline]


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
