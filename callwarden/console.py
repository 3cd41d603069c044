"""Supply the menu and the banners that every console page shares."""

from typing import Any, NamedTuple

from django.conf import settings
from django.http import HttpRequest
from django.urls import reverse
from django.utils.functional import SimpleLazyObject

from audit.permissions import ERASE, READ_LOG, READ_SLOS, SEE_ALERTS, SET_TARGETS
from orchestrator.models import Halt
from registry.publishing.policy_actions import review_draft
from registry.roles import DECIDE, GOVERN, HALT, IMPORT, PUBLISH, RESET_TASKS


class MenuItem(NamedTuple):
    title: str
    icon: str
    url_name: str
    permission: str
    about: str


def _model(name: str, title: str, icon: str, about: str) -> MenuItem:
    return MenuItem(
        title, icon, f"admin:registry_{name}_changelist", f"registry.view_{name}", about
    )


SECTIONS = {
    "Calls": [
        MenuItem("Approvals", "front_hand", "queue", DECIDE, "Held calls that wait for you."),
        MenuItem(
            "Past decisions",
            "fact_check",
            "history",
            DECIDE,
            "What was decided, and what then happened.",
        ),
        MenuItem("Unknown outcomes", "help", "outcomes", DECIDE, "Writes that may have happened."),
        MenuItem("Kill switch", "dangerous", "halts", HALT, "Stop calls at once."),
    ],
    "Oversight": [
        MenuItem("Audit log", "history", "events", READ_LOG, "Every attempt and decision."),
        MenuItem("SLOs", "monitoring", "slos", READ_SLOS, "Success, latency and budgets."),
        MenuItem(
            "Traffic", "bar_chart", "traffic", READ_SLOS, "Refusals, timings, cost and waits."
        ),
        MenuItem("Safety", "health_and_safety", "safety", READ_SLOS, "Each week, and incidents."),
        MenuItem("Alerts", "notification_important", "alerts", SEE_ALERTS, "What is wrong now."),
        MenuItem("Evidence pack", "description", "evidence", READ_LOG, "A report on a period."),
        MenuItem(
            "SLO targets",
            "flag",
            "admin:audit_objective_changelist",
            SET_TARGETS,
            "What is good enough, and what alerts.",
        ),
        MenuItem("Erase a user", "person_remove", "erase", ERASE, "Remove one user's data."),
    ],
    "Policy": [
        _model("upstream", "Upstreams", "dns", "The services behind your tools."),
        _model("tool", "Tools", "build", "What agents can call, and how risky it is."),
        MenuItem("Import tools", "download", "import", IMPORT, "From OpenAPI, MCP or a tool list."),
        MenuItem("Changed tools", "difference", "drift", IMPORT, "What MCP servers have altered."),
        _model("permissionpolicy", "Permissions", "lock", "Scopes by user role."),
        _model("budgetpolicy", "Budgets", "speed", "How much one task may do."),
        _model("tasktype", "Task types", "category", "Permissions and a budget, by kind of job."),
        _model("rule", "Rules", "rule", "Conditions that deny or hold a call."),
        _model("route", "Routes", "alt_route", "Who approves a held call, and by when."),
        _model("agent", "Agents", "smart_toy", "The programs that may open tasks."),
    ],
    "Changes": [
        MenuItem("Tester", "science", "tester", GOVERN, "What the gate makes of one call."),
        MenuItem("Who may call what", "grid_on", "matrix", GOVERN, "Tools by task type and role."),
        MenuItem("Lint", "checklist", "lint", GOVERN, "Weak definitions and risky policy."),
        MenuItem("Advice", "lightbulb", "advice", GOVERN, "What real traffic suggests."),
        MenuItem(
            "Review and publish",
            "publish",
            "review",
            PUBLISH,
            "Replay the draft, and put it in force.",
        ),
        MenuItem(
            "Proposals", "how_to_vote", "proposals", PUBLISH, "Changes that need a second person."
        ),
        MenuItem("Versions", "manage_history", "versions", PUBLISH, "History and rollback."),
        _model("governance", "Governance", "gavel", "Whether changes need a second person."),
    ],
    "Access": [
        _model("key", "Keys", "key", "What agents identify themselves with."),
        MenuItem(
            "MCP tasks",
            "autorenew",
            "admin:orchestrator_rollingtask_changelist",
            RESET_TASKS,
            "The trust and budget of each key.",
        ),
        _model("credential", "Credentials", "password", "Secrets for upstreams."),
        MenuItem(
            "Channels",
            "notifications",
            "admin:notifications_channel_changelist",
            "notifications.view_channel",
            "Where held calls and alerts are sent.",
        ),
        MenuItem(
            "Notifications",
            "outgoing_mail",
            "admin:notifications_notification_changelist",
            "notifications.view_notification",
            "What was sent, and what failed.",
        ),
        _model("person", "People", "group", "Who can sign in, and with which roles."),
    ],
}


def navigation(request: HttpRequest) -> list[dict[str, Any]]:
    """Return the menu, with only the pages that this person's roles open."""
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
    start = {
        "title": "",
        "items": [{"title": "Home", "icon": "home", "link": "/", "active": request.path == "/"}],
    }
    return [start, *(section for section in sections if section["items"])]


def shell_context(request: HttpRequest) -> dict[str, Any]:
    context: dict[str, Any] = {"halts": Halt.objects.all()} if request.user.is_active else {}
    context["sample_history"] = settings.IS_DEMO
    if request.user.has_perm(PUBLISH):
        context["unpublished"] = SimpleLazyObject(lambda: review_draft().changes)
    return context
