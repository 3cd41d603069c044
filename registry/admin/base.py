"""Provide what the admin pages of the draft's models share."""

import operator
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from django import forms
from django.db import transaction
from django.db.models import TextField
from django.http import HttpRequest
from unfold.admin import ModelAdmin, TabularInline
from unfold.widgets import UnfoldAdminPasswordWidget, UnfoldAdminTextareaWidget

from plumbing import jsontext
from plumbing.fields import JSONTextField, LinesField
from plumbing.text import path_label
from registry.draft import MODELS, lock_draft
from registry.models.base import DraftModel
from registry.policy.faults import Fault


class DraftForm(forms.ModelForm[Any]):
    """Run a policy file's checks on the row, and show each fault beside its field."""

    def _post_clean(self) -> None:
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
        for fault in list(self.instance.faults()) or self.missing_rights():
            field = self._field_of(fault)
            if field is None:
                self.add_error(None, f"{path_label(fault.path)}: {fault.message}")
            elif field not in already_wrong:
                self.add_error(field, fault.message)

    def finish_row(self) -> None:
        """Set what follows from the fields, once they are on the row."""

    def missing_rights(self) -> Iterator[Fault]:
        """Yield the edits of a sound row that this person may not make."""
        yield from ()

    def _field_of(self, fault: Fault) -> str | None:
        """Return the field whose key shares the longest start with the fault's path."""
        shared = {
            field.name: sum(takewhile(bool, map(operator.eq, path, fault.path)))
            for path, field in self.instance.columns().items()
            if field.name in self.fields
        }
        return max(filter(shared.get, shared), key=shared.__getitem__, default=None)


class Widgets:
    """Supply widgets for our own fields.

    Unfold's signatures differ from the stubs, hence the ignores.
    """

    formfield_overrides: Any = {
        TextField: {"widget": UnfoldAdminTextareaWidget({"rows": 3})},
        LinesField: {"widget": UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})},
        JSONTextField: {"widget": UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})},
    }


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


class DraftAdmin(Widgets, LockedAdmin):  # type: ignore[misc]
    form = GuardedForm
    search_fields = ["name"]
    warn_unsaved_form = True
    change_form_before_template = "registry/form_top.html"  # type: ignore[assignment]

    def get_form(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        # Django makes a new class for each request.
        form: Any = super().get_form(request, *args, **kwargs)
        form.editor = request.user
        return form

    def get_fields(self, request: HttpRequest, obj: Any = None) -> list[Any]:
        return [name for name in super().get_fields(request, obj) if name != "seen"]

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        section = next((name for name, model in MODELS.items() if model is self.model), None)
        if section and context["original"]:
            context["history_key"] = f"{section}/{context['original'].name}"
        return super().render_change_form(request, context, *args, **kwargs)

    def changelist_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().changelist_view, request, *args, **kwargs)


class DraftInline(Widgets, TabularInline):  # type: ignore[misc]
    form = DraftForm
    extra = 0
    hide_title = True


def secret_field(**options: Any) -> forms.CharField:
    widget = UnfoldAdminPasswordWidget({"autocomplete": "new-password"})
    return forms.CharField(widget=widget, **options)
