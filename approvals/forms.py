"""Read the queue's filters and a reviewer's edit."""

from typing import Any

from django import forms
from django.db.models import QuerySet
from django.http import QueryDict

from approvals.call_detail import ArgumentField, ReviewItem
from orchestrator.models import Call
from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.merge_patch import apply_patch, patch_between


class QueueFilters(forms.Form):
    route = forms.CharField(required=False)
    tool = forms.CharField(required=False)
    agent = forms.CharField(required=False)
    risk = forms.CharField(required=False)

    def narrow(self, calls: QuerySet[Call]) -> QuerySet[Call]:
        if not self.is_valid():
            return calls.none()
        route, tool, agent, risk = (self.cleaned_data[name] for name in self.fields)
        wanted = {
            "route_names__contains": route and [route],
            "tool": tool,
            "task__agent": agent,
            "risk": risk,
        }
        return calls.filter(**{lookup: value for lookup, value in wanted.items() if value})


def edited_arguments(call: Call, items: list[ReviewItem], posted: QueryDict) -> dict[str, Any]:
    """Return the merge patch that the edit form amounts to. A field left alone is not in it."""
    edited = []
    for item_number, item in enumerate(items):
        arguments = dict(item.call.arguments)
        for number, field in enumerate(item.fields):
            text = posted.get(f"field-{item_number}-{number}")
            if text is None or _lines(text) == _lines(field.text):
                continue
            if text.strip():
                arguments[field.name] = _value(field, text)
            else:
                arguments.pop(field.name, None)
        edited.append(arguments)
    after = edited[0] if items[0].call.id == call.id else {"items": edited}
    patch = dict(patch_between(call.arguments, after))
    # In a merge patch, null means "remove".
    if jsontext.digest(apply_patch(call.arguments, patch)) != jsontext.digest(after):
        raise Problem("An edit cannot set a value to null. Reject the call, and say what to send.")
    return patch


def _lines(text: str) -> str:
    """Normalise line ends, which a browser rewrites."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _value(field: ArgumentField, text: str) -> Any:
    if field.is_text:
        return _lines(text)
    try:
        value = jsontext.loads(text)
    except jsontext.BadJSON:
        raise Problem(f"{field.label}: write a number, true or false, or other JSON.") from None
    if flaw := jsontext.find_flaw(value):
        raise Problem(f"{field.label}: {flaw}.")
    return value
