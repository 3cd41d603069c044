"""Each URL opens only for those it is meant for, and a new view fails here until it is listed."""

import re
import uuid

import pytest
from django.contrib import admin
from django.contrib.admin.utils import quote
from django.urls import URLResolver, get_resolver

from tests.support.browser import console
from tests.support.policies import limit, read

ROLES = ADMIN, GOVERNANCE, REVIEWER, AUDITOR = "admin", "governance", "reviewer", "auditor"
AGENT, NOBODY = "agent", "nobody"
EVERYBODY = {*ROLES, AGENT, NOBODY}
POLICY = "tool|rule|limit|route|tasktype|agent|(permission|budget)policy|policytest|governance"
# The first pattern that fits a route says who may use it.
ACCESS = {
    r"healthz|readyz|api/v1/(docs|openapi\.json)|admin/login/|sso/(return)?|welcome/.*": EVERYBODY,
    r"\.well-known/.*|oauth/(token|revoke|register.*)|register|account/client/.*": EVERYBODY,
    # These show a person only what is their own.
    r"oauth/authorize|account/.*": set(ROLES),
    r"api/v1/(tasks|turns|calls)\b.*|mcp": {AGENT},
    r"(api/v1/)?(approvals|outcomes|grants)\b.*|history/": {REVIEWER},
    # Governance staff get only the calls that a rule matched, which `test_call_search.py` checks.
    r"(api/v1/)?audit/.*|evidence/": {AUDITOR},
    r"api/v1/slos|metrics|(slos|traffic|reviews|safety|limits)/|matches/.*": {AUDITOR, GOVERNANCE},
    r"safety/(calls|tasks)/.*": {AUDITOR, GOVERNANCE, REVIEWER},
    r"alerts/.*": {AUDITOR, GOVERNANCE, ADMIN},
    r"(policy|replay|proposals|versions|kill-switch)/.*": {GOVERNANCE, ADMIN},
    r"(tester|matrix|lint|advice|import|changed-tools|try|trials)/.*": {GOVERNANCE},
    r"(admin/registry/(upstream|key)|upstreams|connect-agent)/.*": {GOVERNANCE, ADMIN},
    # It takes both of those roles.
    r"connect/.*": set(),
    rf"admin/(registry/({POLICY})|audit/objective|orchestrator/rollingtask)/.*": {GOVERNANCE},
    r"admin/(registry/(person|credential|host\w*)|notifications/\w+)/.*|erase/|accounts/.*": {
        ADMIN
    },
    # The shell. Each of these shows only what the person's roles open.
    r"|admin/(logout/|password_change/(done/)?|autocomplete/|jsi18n/|search/|r/.*)?": set(ROLES),
    r"\^admin/.*|admin/(\^?\(\?P<(app_label|url)>.*|toggle-sidebar/)": set(ROLES),
}


def routes(patterns, prefix=""):
    for entry in patterns:
        route = prefix + str(entry.pattern)
        yield from routes(entry.url_patterns, route) if isinstance(entry, URLResolver) else [route]


def all_routes():
    found = (get_resolver(f"callwarden.{name}").url_patterns for name in ("urls", "api_urls"))
    return sorted({"mcp", *(route for patterns in found for route in routes(patterns))})


def allowed(route):
    fitting = [who for pattern, who in ACCESS.items() if re.fullmatch(pattern, route)]
    assert fitting, f"Say in ACCESS who may use {route}."
    return fitting[0]


def url_of(route):
    """Return a URL for a route.

    It names a real row where there is one, since the admin looks that up before it checks rights.
    """
    rows = {f"admin/{m._meta.app_label}/{m._meta.model_name}/": m for m in admin.site._registry}
    model = next((model for start, model in rows.items() if route.startswith(start)), None)
    row = model and model.objects.first()
    route = re.sub(r"\^?\(\?P<.*", "registry/", route)
    route = re.sub(r"\^admin/.*", "admin/", route)
    route = re.sub(r"<uuid:\w+>", str(uuid.uuid4()), route)
    return "/" + re.sub(r"<[\w:]+>", str(quote(row.pk)) if row else "99999", route)


def is_turned_away(client, method, url):
    response = client.request(method, url)
    if response.status_code == 302 and response.headers["location"] in ("/admin/", "/"):
        return "/admin/" in url
    to_login = response.headers.get("location", "").startswith("/admin/login/")
    if not to_login and response.headers.get("location", "").endswith("/change/"):
        return is_turned_away(client, method, response.headers["location"])
    assert response.status_code < 500, url
    return to_login or response.status_code in (401, 403)


@pytest.mark.parametrize("who", sorted(EVERYBODY))
def test_each_url_opens_only_for_those_it_is_meant_for(gateway, who):
    rules, routes = [{"name": "r", "effect": "deny"}], [{"name": "r"}]
    gateway.publish(read(), rules=rules, routes=routes, limits=[limit("r", 1)])
    caller = gateway.person(who) if who in ROLES else gateway.bot
    with console(caller if who in ROLES else gateway.person()) as client:
        if who not in ROLES:
            client.cookies.delete("callwarden_session")
        if who != NOBODY:
            client.headers["Authorization"] = f"Bearer {caller.key}"
        left_open = [
            (method, route)
            for route in all_routes()
            if who not in allowed(route)
            for method in ("GET", "POST")
            if not is_turned_away(client, method, url_of(route))
            # Signing out a stranger does nothing.
            and route != "admin/logout/"
        ]
        own = [
            r
            for r in all_routes()
            if who in allowed(r) and not r.startswith(("admin/", "^admin/", "sso/", "welcome/"))
        ]
        shut = [route for route in own if is_turned_away(client, "GET", url_of(route))]
    assert left_open == []
    assert shut == []
