"""The shell that every page shares: its navigation, its banner and the home page."""

from typing import Any, NamedTuple

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.functional import SimpleLazyObject

from plumbing.pages import render_page
from registry.publishing import review_draft
from registry.roles import DECIDE, IMPORT, PUBLISH, READ_LOG, RESET_TASKS


class Place(NamedTuple):
    title: str
    icon: str
    url_name: str
    permission: str
    about: str


def _model(name: str, title: str, icon: str, about: str) -> Place:
    return Place(title, icon, f"admin:registry_{name}_changelist", f"registry.view_{name}", about)


SECTIONS = {
    "Calls": [
        Place("Approvals", "front_hand", "queue", DECIDE, "Held calls that wait for you."),
        Place("Unknown outcomes", "help", "outcomes", DECIDE, "Writes that may have happened."),
        Place("Audit log", "history", "events", READ_LOG, "Every attempt and decision."),
    ],
    "Policy": [
        _model("upstream", "Upstreams", "dns", "The services behind your tools."),
        _model("tool", "Tools", "build", "What agents can call, and how risky it is."),
        Place("Import tools", "download", "import", IMPORT, "From OpenAPI, MCP or a tool list."),
        Place("Changed tools", "difference", "drift", IMPORT, "What MCP servers have altered."),
        _model("permissionpolicy", "Permissions", "lock", "Scopes by user role."),
        _model("budgetpolicy", "Budgets", "speed", "How much one task may do."),
        _model("tasktype", "Task types", "category", "Permissions and a budget, by kind of job."),
        _model("rule", "Rules", "rule", "Conditions that deny or hold a call."),
        _model("route", "Routes", "alt_route", "Who approves a held call, and by when."),
        _model("agent", "Agents", "smart_toy", "The programs that may open tasks."),
        Place("Review and publish", "publish", "review", PUBLISH, "Put the draft in force."),
    ],
    "Access": [
        _model("key", "Keys", "key", "What agents identify themselves with."),
        Place(
            "MCP tasks",
            "autorenew",
            "admin:orchestrator_rollingtask_changelist",
            RESET_TASKS,
            "The trust and budget of each key.",
        ),
        _model("credential", "Credentials", "password", "Secrets for upstreams."),
        _model("person", "People", "group", "Who can sign in, and with which roles."),
    ],
}


def navigation(request: HttpRequest) -> list[dict[str, Any]]:
    """Only the places that this person's roles open."""
    sections: list[dict[str, Any]] = [
        {
            "title": title,
            "items": [
                {"title": p.title, "icon": p.icon, "link": reverse(p.url_name), "about": p.about}
                for p in places
                if request.user.has_perm(p.permission)
            ],
        }
        for title, places in SECTIONS.items()
    ]
    return [section for section in sections if section["items"]]


def shell_context(request: HttpRequest) -> dict[str, Any]:
    if not request.user.has_perm(PUBLISH):
        return {}
    return {"unpublished": SimpleLazyObject(lambda: review_draft().changes)}


@login_required
def home(request: HttpRequest) -> HttpResponse:
    sections = navigation(request)
    places = [item for section in sections for item in section["items"]]
    if len(places) == 1:
        return redirect(places[0]["link"])
    return render_page(request, "console/home.html", title="Home", sections=sections)
