"""What the admin pages of the draft's models share."""

import operator
from itertools import takewhile
from typing import Any

from django import forms
from django.db import transaction
from django.db.models import TextField
from django.http import HttpRequest
from unfold.admin import ModelAdmin, TabularInline
from unfold.widgets import UnfoldAdminPasswordWidget, UnfoldAdminTextareaWidget

from plumbing.fields import JSONTextField, LinesField
from plumbing.text import path_label
from registry.draft import lock_draft
from registry.models.base import DraftModel
from registry.policy.faults import Fault


class DraftForm(forms.ModelForm[Any]):
    """Runs a policy file's checks on the row, and shows each fault beside its field."""

    def _post_clean(self) -> None:
        super()._post_clean()  # type: ignore[misc]
        if not isinstance(self.instance, DraftModel):
            return
        already_wrong = set(self.errors)
        for fault in self.instance.faults():
            field = self._field_of(fault)
            if field is None:
                self.add_error(None, f"{path_label(fault.path)}: {fault.message}")
            elif field not in already_wrong:
                self.add_error(field, fault.message)

    def _field_of(self, fault: Fault) -> str | None:
        """The field whose key shares the longest start with the fault's path."""
        shared = {
            field.name: sum(takewhile(bool, map(operator.eq, path, fault.path)))
            for path, field in self.instance.columns().items()
            if field.name in self.fields
        }
        return max(filter(shared.get, shared), key=shared.__getitem__, default=None)


class Widgets:
    """Widgets for our own fields. Unfold's signatures differ from the stubs, hence the ignores."""

    formfield_overrides: Any = {
        TextField: {"widget": UnfoldAdminTextareaWidget({"rows": 3})},
        LinesField: {"widget": UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})},
        JSONTextField: {"widget": UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})},
    }


class DraftAdmin(Widgets, ModelAdmin):  # type: ignore[misc]
    form = DraftForm
    search_fields = ["name"]
    warn_unsaved_form = True

    def changeform_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().changeform_view, request, *args, **kwargs)

    def changelist_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().changelist_view, request, *args, **kwargs)

    def delete_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return self._locked(super().delete_view, request, *args, **kwargs)

    def _locked(self, view: Any, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        with transaction.atomic():
            if request.method == "POST":
                lock_draft()
            return view(request, *args, **kwargs)


class DraftInline(Widgets, TabularInline):  # type: ignore[misc]
    form = DraftForm
    extra = 0
    hide_title = True


def secret_field(**options: Any) -> forms.CharField:
    widget = UnfoldAdminPasswordWidget({"autocomplete": "new-password"})
    return forms.CharField(widget=widget, **options)
