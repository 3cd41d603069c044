"""Define the admin pages for tools."""

from collections import Counter
from typing import Any

from django.contrib import admin
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.models import CHANGE, LogEntry
from django.db.models import Case, QuerySet, When
from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html, format_html_join
from unfold.views import ChangeList

from plumbing import jsontext
from plumbing.text import counted, listing, storable
from plumbing.web.pages import render_page
from registry import models
from registry.admin import suggestions, tool_layout
from registry.admin.base import DraftInline
from registry.admin.pickers import PickerWidget
from registry.admin.tabs import TabbedAdmin
from registry.admin.tool_bulk_edit import BulkEdit, BulkEditForm
from registry.admin.tool_forms import ToolForm
from registry.admin.tool_overview import ToolOverview, trust_marks
from registry.admin.tool_queries import with_settings_in_effect
from registry.admin.tool_widgets import UpstreamSelect
from registry.models.base import choices
from registry.policy.values import RISKS

_FAULTS_SHOWN = 50
_BY_RISK = Case(*(When(risk_in_effect=risk, then=rank) for rank, risk in enumerate(RISKS)))


class RiskFilter(admin.SimpleListFilter):
    title = parameter_name = "risk"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return choices(*RISKS)

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        risk = storable(self.value() or "")
        return queryset.filter(risk_in_effect=risk) if risk else queryset


class ToolList(ChangeList):
    def get_queryset(self, request: HttpRequest, *args: Any, **kwargs: Any) -> QuerySet[Any]:
        tools: QuerySet[Any] = super().get_queryset(request, *args, **kwargs)
        return tools.only("name", "operation", "upstream__name")


class DependencyInline(DraftInline):
    model = models.Dependency
    fk_name = "dependent"
    pickers = {"tool": suggestions.TOOLS, "required_fields": suggestions.result_fields_of("tool")}


@admin.register(models.Tool)
class ToolAdmin(TabbedAdmin):
    form = ToolForm
    inlines = [DependencyInline]
    inlines_tab = tool_layout.SEVERAL_CALLS
    shown_when = tool_layout.SHOWN_WHEN
    list_display = [
        *("name", "upstream", "operation"),
        *("shown_risk", "shown_route", "shown_scope", "shown_marks"),
    ]
    list_filter = ["upstream", RiskFilter, "operation"]
    list_per_page = 50
    list_select_related = ["upstream"]
    search_fields = ["name", "description"]
    actions = ["edit_in_bulk"]
    pickers = {
        "scope": suggestions.TOOL_SCOPES,
        "secret_arguments": suggestions.OWN_ARGUMENTS,
        "grounded_arguments": suggestions.OWN_ARGUMENTS,
        "preview_tool": suggestions.PREVIEW_TOOLS,
        "preview_watch": suggestions.result_fields_of("preview_tool"),
        # No field has this name. `preview-arguments.js` asks for it.
        "preview_tool_arguments": suggestions.arguments_of("preview_tool"),
        "http_body_argument": suggestions.OWN_ARGUMENTS,
        "http_files": suggestions.OWN_ARGUMENTS,
        "http_if_match": suggestions.OWN_ARGUMENTS,
        "python_function": suggestions.FUNCTIONS,
    }

    class Media:
        js = ["callwarden/picker.js", "callwarden/preview-arguments.js"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return with_settings_in_effect(super().get_queryset(request))

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> Any:
        return ToolList

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        if obj is None:
            return tool_layout.ADD_FIELDSETS
        has_defaults = hasattr(obj, "upstream") and obj.upstream.defaults
        return [*tool_layout.FIELDSETS, *([tool_layout.DEFAULTS_TAB] if has_defaults else [])]

    def formfield_for_foreignkey(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name == "upstream":
            kwargs["widget"] = UpstreamSelect
        return super().formfield_for_foreignkey(db_field, request, **kwargs)

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        if tool := context["original"]:
            context["overview"] = ToolOverview(tool.pk, request.user)
        return super().render_change_form(request, context, *args, **kwargs)

    @admin.display(description="risk", ordering=_BY_RISK)
    def shown_risk(self, tool: Any) -> str:
        risk = tool.risk_in_effect
        return format_html('<span class="cw-tag cw-{}">{}</span>', risk, risk.capitalize())

    @admin.display(description="route", ordering="route_in_effect")
    def shown_route(self, tool: Any) -> str:
        return str(tool.route_in_effect)

    @admin.display(description="scope", ordering="scope_in_effect")
    def shown_scope(self, tool: Any) -> str:
        return str(tool.scope_in_effect)

    @admin.display(description="trust")
    def shown_marks(self, tool: Any) -> str:
        return format_html_join(" ", '<span class="cw-tag">{}</span>', zip(trust_marks(tool)))

    @admin.action(description="Set risk, route, scope or trust", permissions=["change"])
    def edit_in_bulk(self, request: HttpRequest, tools: QuerySet[Any]) -> HttpResponse | None:
        """Ask for the new settings, on a page that posts the same selection back here."""
        chosen = sorted(tools.values_list("name", "operation", "risk_in_effect"))
        names = [name for name, *_ in chosen]
        seen = jsontext.digest(names)
        form = BulkEditForm(request.POST if "seen" in request.POST else None)
        url = self.suggestions_url("scope")
        form.fields["scope"].widget = PickerWidget(self.pickers["scope"], url, "New scope")
        faults = []
        if form.is_valid() and request.POST["seen"] != seen:
            form.add_error(None, "Other tools match now, so nothing was changed. Check the list.")
        elif form.is_valid():
            edit = BulkEdit(tools, form.settings())
            if not (faults := list(edit.faults())):
                edit.save()
                self._report(request, edit, list(form.settings()), len(names))
                return None
        return render_page(
            request,
            "registry/bulk_edit.html",
            title=f"Change {counted(len(names), 'tool')}",
            form=form,
            media=self.media,
            seen=seen,
            selected=request.POST.getlist(ACTION_CHECKBOX_NAME),
            names=listing(names, 20),
            kinds=sorted(Counter((operation, risk) for _, operation, risk in chosen).items()),
            faults=faults[:_FAULTS_SHOWN],
            more_faults=len(faults[_FAULTS_SHOWN:]),
        )

    def _report(self, request: Any, edit: BulkEdit, columns: list[str], chosen: int) -> None:
        if edit.changed:
            changed = [{"changed": {"fields": columns}}]
            LogEntry.objects.log_actions(request.user.pk, edit.changed, CHANGE, changed)
        same = chosen - len(edit.changed)
        rest = f" {counted(same, 'tool')} had these settings already." if same else ""
        self.message_user(
            request, f"Changed {counted(len(edit.changed), 'tool')} in the draft.{rest}", "success"
        )
