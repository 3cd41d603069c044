"""Record an incident about a call or a task."""

from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from audit.log import record
from audit.permissions import READ_SLOS, RECORD_INCIDENTS
from governance.models import Incident
from orchestrator.lifecycle import task_entry
from orchestrator.models import Call, Task
from plumbing.web.pages import page, render_page
from registry.accounts.people import actor_of


class IncidentForm(forms.Form):
    severity = forms.ChoiceField(choices=Incident.Severity, initial=Incident.Severity.MEDIUM)
    note = forms.CharField(max_length=2000)


@page(RECORD_INCIDENTS)
def record_incident(request: HttpRequest, **subject: Any) -> HttpResponse:
    call = get_object_or_404(Call, id=subject["call_id"]) if "call_id" in subject else None
    task = call.task if call else get_object_or_404(Task, id=subject["task_id"])
    form = IncidentForm(request.POST or None)
    if not form.is_valid():
        return render_page(
            request,
            "governance/incident.html",
            title="Record an incident",
            form=form,
            subject="call" if call else "task",
            id=(call or task).id,
        )
    with transaction.atomic():
        incident = Incident.objects.create(
            **form.cleaned_data,
            task=task.id,
            call=call.id if call else None,
            user=task.user_id,
            tool=call.tool if call and call.operation else "",
            occurred_at=call.created_at if call else task.opened_at,
            policy_version=(call or task).policy_version,
            recorded_by=actor_of(request),
        )
        version, detail = incident.policy_version, form.cleaned_data
        record(task_entry(task, "incident.recorded", actor_of(request), detail, version, call))
    messages.success(request, "The incident is recorded.")
    return redirect("safety" if request.user.has_perm(READ_SLOS) else "home")
