"""Provide what the admin pages of the draft's models share."""

import copy
import functools
import operator
import re
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Any

from django import forms
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import TextField
from django.http import Http404, HttpRequest, JsonResponse
from django.urls import URLPattern, path, reverse
from django.utils.text import capfirst
from unfold.admin import ModelAdmin, TabularInline
from unfold.widgets import UnfoldAdminPasswordWidget, UnfoldAdminTextareaWidget

from plumbing import jsontext
from plumbing.fields import JSONTextField, LinesField, LinesFormField, TextAreaFormField
from plumbing.text import path_label
from registry.admin import durations
from registry.admin.group_members import GroupMembers
from registry.admin.pickers import ListPickerWidget, NamedRowField, Picker, PickerWidget
from registry.draft import MODELS, lock_draft
from registry.models import Route
from registry.models.base import DraftModel
from registry.policy.faults import Fault, Path


class DraftForm(forms.ModelForm[Any]):
    """Run a policy file's checks on the row, and show each fault beside its field."""

    def _post_clean(self) -> None:
        self._keep_untouched_text()
        super()._post_clean()  # type: ignore[misc]
        if not isinstance(self.instance, DraftModel):
            return
        for column in self.instance._meta.fields:
            # An emptied JSON field reads as None, which its column may not hold.
            is_empty = getattr(self.instance, column.attname) is None
            if is_empty and isinstance(column, JSONTextField) and column.blank:
                setattr(self.instance, column.name, column.get_default())
        self.finish_row()
        already_wrong = set(self.errors)
        for fault in list(self.row_faults()) or self.missing_rights():
            field = self._field_of(fault)
            if field is None:
                self.add_error(None, f"{path_label(fault.path)}: {fault.message}")
            elif field not in already_wrong:
                is_duration = isinstance(self.fields[field].widget, durations.DurationWidget)
                message = durations.reworded(fault.message) if is_duration else fault.message
                self.add_error(field, message)

    def _keep_untouched_text(self) -> None:
        """Undo the loss of line breaks, which a browser drops from a one-line box."""
        for name, stored in self.initial.items():
            field = self.fields.get(name)
            is_box = field and isinstance(field.widget, forms.TextInput) and isinstance(stored, str)
            if is_box and self.cleaned_data.get(name) == re.sub(r"[\r\n]", "", stored):
                self.cleaned_data[name] = stored

    def row_faults(self) -> Iterator[Fault]:
        yield from self.instance.faults()

    def field_paths(self) -> dict[str, Path]:
        """Return the path of the key that each field edits."""
        return {field.name: key for key, field in self.instance.columns().items()}

    def finish_row(self) -> None:
        """Set what follows from the fields, once they are on the row."""

    def missing_rights(self) -> Iterator[Fault]:
        """Yield the edits of a sound row that this person may not make."""
        yield from ()

    def _field_of(self, fault: Fault) -> str | None:
        """Return the field whose key shares the longest start with the fault's path."""
        shared = {
            name: sum(takewhile(bool, map(operator.eq, key, fault.path)))
            for name, key in self.field_paths().items()
            if name in self.fields
        }
        return max(filter(shared.get, shared), key=shared.__getitem__, default=None)


class Widgets:
    """Supply widgets for our own fields.

    Unfold's signatures differ from the stubs, hence the ignores.
    """

    formfield_overrides: Any = {
        TextField: {
            "widget": UnfoldAdminTextareaWidget({"rows": 3}),
            "form_class": TextAreaFormField,
        },
        LinesField: {"widget": UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})},
        JSONTextField: {"widget": UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})},
    }


class DraftWidgets(Widgets):
    """Give the fields of a page or an inline their pickers, units and labels."""

    pickers: dict[str, Picker] = {}
    # The unit that a blank duration starts with.
    blank_unit = "second"

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.is_relation and db_field.name in self.pickers:
            return db_field.formfield(form_class=NamedRowField, widget=forms.TextInput)
        if db_field.name.endswith("_s"):
            kwargs["widget"] = durations.DurationWidget(db_field.verbose_name, self.blank_unit)
        field = super().formfield_for_dbfield(db_field, request, **kwargs)  # type: ignore[misc]
        if field:
            # `GuardedForm.seen` does this job, without sending each schema twice.
            field.show_hidden_initial = False
        if db_field.related_model is Route:
            field.empty_label = "None"
            field.label_from_instance = route_labeller()
        return field

    def formfield_for_choice_field(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        # Unfold would preselect the first choice, such as Deny, where a person has to decide.
        blank = ("", "Default" if db_field.blank else "Choose one")
        kwargs["choices"] = db_field.get_choices(not db_field.has_default(), [blank])
        return super().formfield_for_choice_field(db_field, request, **kwargs)  # type: ignore[misc]

    def attach_pickers(self, fields: dict[str, Any]) -> None:
        for name in self.pickers.keys() & fields.keys():
            # A declared field is shared between requests.
            field = fields[name] = copy.deepcopy(fields[name])
            widget = ListPickerWidget if isinstance(field, LinesFormField) else PickerWidget
            url = self.suggestions_url(name)
            field.widget = widget(self.pickers[name], url, capfirst(field.label or name))

    def suggestions_url(self, field: str) -> str:
        raise NotImplementedError


def _suggestions_view(model: Any) -> str:
    return f"{model._meta.app_label}_{model._meta.model_name}_suggestions"


def route_labeller() -> Callable[[Route], str]:
    reviewers = functools.cache(GroupMembers)
    return lambda route: f"{route.name}: {reviewers().describe(route)}"


_OVERTAKEN = (
    "Somebody else has changed this since you opened it, so nothing was saved. Open it again in "
    "a new tab, and copy your edits over."
)


class GuardedForm(DraftForm):
    """Refuse to save over an edit that its author has not seen."""

    seen = forms.CharField(required=False, widget=forms.HiddenInput)
    # The person who fills it in. `DraftAdmin.get_form` sets it.
    editor: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        row = self.instance
        self.initial["seen"] = jsontext.digest(row.contents()) if row.pk else ""

    def clean(self) -> dict[str, Any] | None:
        if self.cleaned_data.get("seen") not in ("", None, self.initial["seen"]):
            raise forms.ValidationError(_OVERTAKEN)
        return super().clean()


class LockedAdmin(ModelAdmin):
    """Hold the draft's lock from before a form reads its row until the row is saved."""

    def changeform_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().changeform_view, request, *args, **kwargs)

    def delete_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().delete_view, request, *args, **kwargs)

    def _locked(self, view: Any, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        with transaction.atomic():
            if request.method == "POST":
                lock_draft()
            return view(request, *args, **kwargs)


class DraftAdmin(DraftWidgets, LockedAdmin):
    form = GuardedForm
    search_fields = ["name"]
    warn_unsaved_form = True
    change_form_before_template = "registry/form_top.html"  # type: ignore[assignment]
    # For a field, the values that others must have for it to be shown. `forms.js` reads this.
    shown_when: dict[str, dict[str, list[str]]] = {}

    class Media:
        css = {"all": ["callwarden/forms.css"]}
        js = ["callwarden/forms.js", "callwarden/picker.js"]

    def get_urls(self) -> list[URLPattern]:
        name = _suggestions_view(self.model)
        view = self.admin_site.admin_view(self.suggestions_view)
        return [path("suggestions/<str:field>/", view, name=name), *super().get_urls()]

    def suggestions_url(self, field: str) -> str:
        return reverse(f"admin:{_suggestions_view(self.model)}", args=[field])

    def suggestions_view(self, request: HttpRequest, field: str) -> JsonResponse:
        """Answer a picker. It posts its question, so that nothing typed gets into a log."""
        if not self.has_change_permission(request):
            raise PermissionDenied
        known = dict(self.pickers)
        for inline in self.inlines:
            assert issubclass(inline, DraftInline)
            known |= {inline.picker_prefix() + name: p for name, p in inline.pickers.items()}
        if field not in known:
            raise Http404
        if (needed := known[field].permission) and not request.user.has_perm(needed):
            raise PermissionDenied
        return JsonResponse(known[field].answer(request.POST))

    def get_form(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        # Django makes a new class for each request.
        form: Any = super().get_form(request, *args, **kwargs)
        form.editor = request.user
        self.attach_pickers(form.base_fields)
        return form

    def get_fields(self, request: HttpRequest, obj: Any = None) -> list[Any]:
        return [name for name in super().get_fields(request, obj) if name != "seen"]

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        section = next((name for name, model in MODELS.items() if model is self.model), None)
        if section and context["original"]:
            context["history_key"] = f"{section}/{context['original'].name}"
        context["shown_when"] = jsontext.dumps(self.shown_when)
        return super().render_change_form(request, context, *args, **kwargs)

    def changelist_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().changelist_view, request, *args, **kwargs)


class DraftInline(DraftWidgets, TabularInline):
    form = DraftForm
    extra = 0
    hide_title = True

    @classmethod
    def picker_prefix(cls) -> str:
        return f"{cls.model._meta.model_name}-"

    def suggestions_url(self, field: str) -> str:
        view = f"admin:{_suggestions_view(self.parent_model)}"
        return reverse(view, args=[self.picker_prefix() + field])

    def get_formset(self, request: HttpRequest, obj: Any = None, **kwargs: Any) -> Any:
        formset = super().get_formset(request, obj, **kwargs)
        self.attach_pickers(formset.form.base_fields)
        return formset


def secret_field(**options: Any) -> forms.CharField:
    widget = UnfoldAdminPasswordWidget({"autocomplete": "new-password"})
    return forms.CharField(widget=widget, **options)
