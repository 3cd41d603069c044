"""Provide what the pages of rules and limits share: a sentence, approvers and starting points."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from django import forms
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string
from django.urls import URLPattern, path, reverse
from django.utils.html import format_html
from unfold.widgets import UnfoldAdminIntegerFieldWidget, UnfoldAdminRadioSelectWidget

from plumbing.text import listing, visible
from registry.admin import suggestions
from registry.admin.base import DraftAdmin, GuardedForm
from registry.admin.covered_tools import CoveredTools
from registry.models import Route
from registry.policy.faults import Fault, InvalidPolicy, parse
from registry.policy.spec import RouteSpec
from registry.publishing.reviewers import approvers

APPROVAL_FIELDS = ["effect", "decided_by", "route", "quorum", "group"]
HOLD = "require_approval"
_LINKS_SHOWN = 5


class StartingPoint(NamedTuple):
    title: str
    initial: dict[str, Any]


def outcome(effect: str, route: Route | None) -> str:
    """Say what becomes of calls, as the end of a sentence about them. Blank if undecided."""
    if effect != HOLD:
        return "are denied" if effect else ""
    if not route:
        return "need approval"
    whom = RouteSpec.model_construct(name=route.name, group=route.group, quorum=route.quorum)
    return f"need {approvers(whom)}"


def in_list(sentence: str) -> str:
    return format_html('<span class="cw-sentence">{}</span>', visible(sentence))


class SentenceForm(GuardedForm):
    decided_by = forms.ChoiceField(
        label="Approved by",
        required=False,
        initial="route",
        choices={"route": "An existing route", "people": "A number of people from a group"},
        widget=UnfoldAdminRadioSelectWidget,
    )
    quorum = forms.IntegerField(
        label="How many people", required=False, initial=1, widget=UnfoldAdminIntegerFieldWidget
    )
    group = forms.CharField(
        label="From the group",
        required=False,
        help_text="Blank: any reviewers. Saving adds a route for them, unless there is one. They "
        "have a day to decide, which you can change under Routes.",
    )
    # The route for the people who were named. It is saved with the row.
    named_route: Route | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not self.instance.pk:
            # The model's default is a policy file's, and would match every tool.
            self.initial.setdefault("tools", [])

    @cached_property
    def covered(self) -> CoveredTools:
        return CoveredTools(self.cleaned_data.get("tools", []))

    def clean(self) -> dict[str, Any] | None:
        given = self.cleaned_data
        names_people = given.get("decided_by") == "people"
        if given.get("effect") != HOLD or names_people:
            given["route"] = None
        if given.get("effect") != HOLD or not names_people:
            self.errors.pop("quorum", None)
        elif "quorum" in given and "group" in given:
            self.named_route = self._route_for(given["quorum"], given["group"])
        return super().clean()

    def _route_for(self, quorum: int | None, group: str) -> Route | None:
        try:
            spec = parse(RouteSpec, {"name": "new", "quorum": quorum or 0, "group": group or None})
        except InvalidPolicy as invalid:
            for fault in invalid.faults:
                self.add_error(str(fault.path[0]), fault.message)
            return None
        stem = approvers(spec)[:190].strip()
        for name in itertools.chain([stem], (f"{stem} {n}" for n in itertools.count(2))):
            wanted = Route(name=name, quorum=spec.quorum, group=spec.group or "")
            # A route of that name may have been edited since, to ask fewer people.
            if not (route := Route.objects.filter(name=name).first()):
                return wanted
            if route.document() == wanted.document():
                break
        return route

    def row_faults(self) -> Iterator[Fault]:
        faults = list(super().row_faults())
        yield from faults or self.covered.faults(self.instance.in_effect())

    def reads_target(self) -> bool:
        raise NotImplementedError

    def sentence(self) -> str:
        """Say what the row would do. Only a form with nothing in `unfinished` is asked."""
        raise NotImplementedError

    def cautions(self) -> list[str]:
        """Say how the row may not work as meant. They do not keep it from being saved."""
        return []

    def unfinished(self) -> list[str]:
        """Return what keeps the form from being put into words."""
        return [
            f"{self[name].label}: {errors[0]}"
            for name, errors in self.errors.items()
            if name in self.fields and name not in ("name", "effect", "message")
        ]

    def outcome(self) -> str:
        given = self.cleaned_data
        return outcome(given.get("effect", ""), self.named_route or given.get("route"))


class SentenceAdmin(DraftAdmin):
    change_form_before_template = "registry/sentence_form_top.html"
    list_select_related = ["route"]
    starting_points: dict[str, StartingPoint] = {}
    pickers = {"tools": suggestions.TOOL_PATTERNS, "group": suggestions.GROUPS}
    shown_when = {
        "decided_by": {"effect": [HOLD]},
        "route": {"effect": [HOLD], "decided_by": ["route"]},
        **{name: {"effect": [HOLD], "decided_by": ["people"]} for name in ("quorum", "group")},
    }

    def get_urls(self) -> list[URLPattern]:
        view = self.admin_site.admin_view(self.sentence_view)
        name = f"registry_{self.opts.model_name}_sentence"
        return [path("sentence/", view, name=name), *super().get_urls()]

    def sentence_view(self, request: HttpRequest) -> HttpResponse:
        """Say what the form would do if it were saved as it is. Nothing is saved."""
        if not self.has_change_permission(request):
            raise PermissionDenied
        row = self.get_object(request, request.GET.get("of", ""))
        form = self.get_form(request, row)(request.POST, instance=row)
        form.is_valid()
        lacking = form.covered.without_preview if form.reads_target() else []
        context = {
            "unfinished": (unfinished := form.unfinished()),
            "sentence": "" if unfinished else form.sentence(),
            "cautions": [] if unfinished else form.cautions(),
            "without_preview": lacking[:_LINKS_SHOWN],
            "more": len(lacking[_LINKS_SHOWN:]),
        }
        return HttpResponse(render_to_string("registry/live_sentence.html", context))

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        start = self.starting_points.get(request.GET.get("start", ""))
        return dict(start.initial) if start else {}

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        context["sentence_url"] = reverse(f"admin:registry_{self.opts.model_name}_sentence")
        context["starting_points"] = {} if context["original"] else self.starting_points
        return super().render_change_form(request, context, *args, **kwargs)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        if form.named_route:
            form.named_route.save()
            obj.route = form.named_route
        super().save_model(request, obj, form, change)
        cautions = form.cautions()
        if form.reads_target() and (lacking := form.covered.without_preview):
            names = listing((name for _, name in lacking), _LINKS_SHOWN)
            cautions.append(f"With no preview, {names} has no target, so calls may be refused.")
        for caution in cautions:
            self.message_user(request, caution, "warning")
