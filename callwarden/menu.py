"""Define the console's menu: ten entries at most, each a job, whose pages are its tabs."""

from dataclasses import dataclass
from typing import Any

from django.http import HttpRequest
from django.urls import reverse

from audit.permissions import ERASE, READ_LOG, READ_SLOS, SEE_ALERTS, SET_TARGETS
from registry.models import Person
from registry.roles import (
    CREATE_KEYS,
    DECIDE,
    GOVERN,
    HALT,
    IMPORT,
    PUBLISH,
    RESET_TASKS,
    SET_ADDRESS,
    SET_CREDENTIALS,
)

_OWN_PAGE = "Your connections"


@dataclass(frozen=True)
class Tab:
    title: str
    url_name: str
    permissions: tuple[str, ...]
    # Addresses that start like this belong to the tab too.
    also: str = ""
    # Tabs with this share the period and the filters in their query.
    is_dashboard: bool = False

    @property
    def link(self) -> str:
        return reverse(self.url_name)

    def holds(self, path: str) -> bool:
        return path.startswith((self.link, self.also or self.link))


@dataclass(frozen=True)
class MenuItem:
    title: str
    icon: str
    tabs: list[Tab]

    def tabs_for(self, request: HttpRequest) -> list[Tab]:
        return [tab for tab in self.tabs if request.user.has_perms(list(tab.permissions))]


def _page(title: str, url_name: str, *permissions: str) -> Tab:
    return Tab(title, url_name, permissions)


def _list(title: str, model: str, *, permission: str = "", also: str = "") -> Tab:
    app, _, name = model.partition(".")
    needed = permission or f"{app}.view_{name}"
    return Tab(title, f"admin:{app}_{name}_changelist", (needed,), also)


MENU = [
    MenuItem(
        "Approvals",
        "front_hand",
        [
            _page("Waiting", "queue", DECIDE),
            _page("Grants", "grants", DECIDE),
            _page("Past decisions", "history", DECIDE),
            _page("Unknown outcomes", "outcomes", DECIDE),
        ],
    ),
    MenuItem(
        "Tools",
        "build",
        [
            _list("Tools", "registry.tool", also="/try/"),
            _list("Upstreams", "registry.upstream"),
            _page("Connect tools", "connect", SET_ADDRESS, IMPORT),
            _page("Import tools", "import", IMPORT),
            _page("Changed tools", "drift", IMPORT),
            _list("Credentials", "registry.credential"),
            _page("Accounts", "accounts", SET_CREDENTIALS),
        ],
    ),
    MenuItem(
        "Agents",
        "smart_toy",
        [
            _list("Agents", "registry.agent"),
            _list("Keys", "registry.key"),
            _page("Connect an agent", "connect-agent", CREATE_KEYS),
            _list("Task types", "registry.tasktype"),
            _list("Permissions", "registry.permissionpolicy"),
            _list("Budgets", "registry.budgetpolicy"),
            _list("MCP tasks", "orchestrator.rollingtask", permission=RESET_TASKS),
        ],
    ),
    MenuItem(
        "Rules",
        "rule",
        [
            _list("Rules", "registry.rule"),
            _list("Limits", "registry.limit"),
            _list("Routes", "registry.route"),
            _page("Matched calls", "matches", GOVERN),
            _page("Tester", "tester", GOVERN),
            _list("Tests", "registry.policytest"),
            _page("Who may call what", "matrix", GOVERN),
        ],
    ),
    MenuItem(
        "Changes",
        "publish",
        [
            _page("Review and publish", "review", PUBLISH),
            _page("Lint", "lint", GOVERN),
            _page("Advice", "advice", GOVERN),
            _page("Proposals", "proposals", PUBLISH),
            _page("Versions", "versions", PUBLISH),
        ],
    ),
    MenuItem(
        "Audit log",
        "history",
        [
            _page("Calls", "calls", READ_LOG),
            _page("Events", "events", READ_LOG),
            _page("Evidence pack", "evidence", READ_LOG),
        ],
    ),
    MenuItem(
        "Monitoring",
        "monitoring",
        [
            Tab("SLOs", "slos", (READ_SLOS,), is_dashboard=True),
            Tab("Traffic", "traffic", (READ_SLOS,), is_dashboard=True),
            Tab("Reviews", "reviews", (READ_SLOS,), is_dashboard=True),
            _page("Near a limit", "limit-totals", READ_SLOS),
            _page("Safety", "safety", READ_SLOS),
            _page("Alerts", "alerts", SEE_ALERTS),
            _list("SLO targets", "audit.objective", permission=SET_TARGETS),
        ],
    ),
    MenuItem(
        "Settings",
        "settings",
        [
            _list("People", "registry.person"),
            _list("MCP hosts", "registry.host"),
            _list("Host registration", "registry.hostregistration"),
            _list("Channels", "notifications.channel"),
            _list("Notifications", "notifications.notification"),
            _list("Governance", "registry.governance"),
            _page("Erase a user", "erase", ERASE),
        ],
    ),
    MenuItem("Kill switch", "dangerous", [_page("Kill switch", "halts", HALT)]),
]


def navigation(request: HttpRequest) -> list[dict[str, Any]]:
    """Return the menu for Unfold, with only the entries that this person's roles open."""
    here = current_item(request)
    if not getattr(request.user, "roles", True):
        own = {"title": _OWN_PAGE, "icon": "link", "link": reverse("account"), "active": True}
        return [{"title": "", "items": [own]}]
    items = [{"title": "Home", "icon": "home", "link": "/", "active": request.path == "/"}]
    items += [
        {"title": item.title, "icon": item.icon, "link": tabs[0].link, "active": item is here}
        for item in MENU
        if (tabs := item.tabs_for(request))
    ]
    return [{"title": "", "items": items}]


def account_links(request: HttpRequest) -> list[dict[str, str]]:
    links = {_OWN_PAGE: "account"}
    if isinstance(request.user, Person) and request.user.has_usable_password():
        links["Change password"] = "admin:password_change"
    return [{"title": title, "link": reverse(name)} for title, name in links.items()]


def current_item(request: HttpRequest) -> MenuItem | None:
    return next((item for item in MENU if any(t.holds(request.path) for t in item.tabs)), None)


def current_tabs(request: HttpRequest) -> list[tuple[Tab, bool]]:
    """Return the tabs beside this page, each with whether it is the open one."""
    item = current_item(request)
    tabs = item.tabs_for(request) if item else []
    # One tab's address may be the start of another's.
    holding = [tab for tab in tabs if tab.holds(request.path)]
    here = max(holding, key=lambda tab: len(tab.link), default=None)
    return [(tab, tab is here) for tab in tabs] if len(tabs) > 1 else []
