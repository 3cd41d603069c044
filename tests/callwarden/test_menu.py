"""Each role finds its own pages, and no others, through a short menu and its tabs."""

import re

import pytest
from django.contrib import admin
from django.urls import reverse

from tests.support.browser import console, page_text
from tests.support.policies import read

POLICY_PAGES = {"tool", "rule", "route", "tasktype", "agent", "permissionpolicy", "budgetpolicy"}
POLICY_PAGES |= {"limit"}
GOVERNING = {"import", "drift", "tester", "matrix", "matches", "lint", "advice", "policytest"}
WATCHING = {"slos", "traffic", "reviews", "safety", "alerts", "limit-totals"}
PUBLISHING = {"review", "proposals", "versions", "halts", "connect-agent"}
OWN_PAGES = {
    "admin": {"channel", "notification", "upstream", "credential", "person", "key"}
    | {"alerts", "erase", "host", "hostregistration", "accounts", *PUBLISHING},
    "governance": {"upstream", "key", "rollingtask", "governance", "objective"}
    | {*POLICY_PAGES, *WATCHING, *GOVERNING, *PUBLISHING},
    "reviewer": {"queue", "grants", "history", "outcomes"},
    "auditor": {"calls", "events", "evidence", *WATCHING},
}
OWN_PAGES[" ".join(OWN_PAGES)] = {"connect"}.union(*OWN_PAGES.values())


def pages():
    models = [model._meta for model in admin.site._registry]
    lists = {
        m.model_name: reverse(f"admin:{m.app_label}_{m.model_name}_changelist") for m in models
    }
    return lists | {name: reverse(name) for name in set().union(*OWN_PAGES.values()) - lists.keys()}


def links_in(page, start, end):
    return re.findall(r'<a href="([^"]+)"', page.partition(start)[2].partition(end)[0])


@pytest.mark.parametrize("roles", OWN_PAGES)
def test_each_role_sees_only_its_own_work(gateway, roles):
    gateway.publish(read())
    with console(gateway.person(*roles.split())) as client:
        found = {url: client.get(url) for url in ["/", *pages().values()]}
    statuses = {name: found[url].status_code for name, url in pages().items()}
    # An auditor may follow a link to a rule's calls, but finds them all under Audit log.
    may_open = OWN_PAGES[roles] | ({"matches"} if roles == "auditor" else set())
    assert statuses == {name: 200 if name in may_open else 403 for name in pages()}
    menu = links_in(found["/"].text, 'id="nav-sidebar-apps"', "</ol>")
    assert len(menu) <= 10
    tabs = [link for url in menu for link in links_in(found[url].text, "cw-tabs", "</nav>")]
    assert {*menu, *tabs} == {"/", *(pages()[name] for name in OWN_PAGES[roles])}


def test_a_stranger_is_sent_to_the_login_page(stack):
    for url in ["/", *pages().values()]:
        assert stack.http.get(url).headers["location"].startswith("/admin/login/")


def test_a_refusal_keeps_the_menu_and_old_indexes_lead_home(gateway):
    with console(gateway.reviewer) as client:
        refused, missing = client.get("/lint/"), client.get("/nothing/")
        stale = client.post("/kill-switch/", headers={"X-CSRFToken": "s" * 32})
        indexes = [client.get(url).headers["location"] for url in ("/admin/", "/admin/registry/")]
    assert "needs the governance role" in page_text(refused) and "reload" in page_text(stale)
    assert [page.status_code for page in (refused, missing, stale)] == [403, 404, 403]
    assert all('href="/approvals/"' in page.text for page in (refused, missing, stale))
    assert indexes == ["/", "/"]
