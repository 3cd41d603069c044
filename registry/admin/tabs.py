"""Lay a long form out in tabs.

Unfold's own tabs cannot be reached by keyboard, hold no inline, and cannot be hidden.
"""

from typing import Any, NamedTuple

from django.http import HttpRequest
from django.utils.text import slugify

from registry.admin.base import DraftAdmin


def tab(title: str, *fields: str, description: str = "") -> tuple[str, dict[str, Any]]:
    return title, {"fields": fields, "classes": ["tab"], "description": description}


class Tab(NamedTuple):
    slug: str
    fieldset: Any
    inlines: list[Any]
    errors: int


class TabbedAdmin(DraftAdmin):
    change_form_template = "registry/tabbed_form.html"
    # The title of the tab that ends with the inlines.
    inlines_tab = ""

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        form, tabs = context["adminform"].form, []
        for fieldset in context["adminform"]:
            if "tab" in fieldset.classes:
                is_theirs = fieldset.name == self.inlines_tab
                inlines = context["inline_admin_formsets"] if is_theirs else []
                errors = sum(name in form.errors for name in fieldset.fields)
                errors += sum(inline.formset.total_error_count() for inline in inlines)
                tabs.append(Tab(slugify(fieldset.name), fieldset, inlines, errors))
        wanted = [t for t in tabs if t.errors] + [
            t for t in tabs if t.slug == request.GET.get("tab")
        ]
        context |= {"form_tabs": tabs, "open_tab": (wanted or tabs)[0]}
        return super().render_change_form(request, context, *args, **kwargs)
