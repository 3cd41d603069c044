"""Register the admin page for SLO targets."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest
from unfold.admin import ModelAdmin

from audit.log import Entry, person_actor, record
from governance.models import Objective
from governance.slos.definitions import SLOS


class ObjectiveForm(forms.ModelForm[Objective]):
    def clean(self) -> dict[str, Any]:
        slo, given = SLOS[self.instance.name], self.cleaned_data
        if not self.errors:
            target, alert_at = given["target"], given["alert_at"]
            if slo.rate and max(target, alert_at) > 100:
                raise forms.ValidationError("A rate is at most 100 percent.")
            if alert_at > target if slo.higher_is_better else alert_at < target:
                self.add_error("alert_at", "An alert cannot fire while the target is met.")
        return given


@admin.register(Objective)
class ObjectiveAdmin(ModelAdmin):
    form = ObjectiveForm
    list_display = ["title", "target", "alert_at", "min_sample"]
    fields = ["title", "target", "alert_at", "min_sample"]
    readonly_fields = ["title"]
    ordering = ["name"]
    actions = None

    @admin.display(description="objective")
    def title(self, objective: Objective) -> str:
        return SLOS[objective.name].title

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        obj.save()
        changes = {n: [str(form.initial[n]), str(form.cleaned_data[n])] for n in form.changed_data}
        actor = person_actor(request.user.get_username())
        record(Entry("slo.changed", actor, {"name": obj.name, "changes": changes}))
