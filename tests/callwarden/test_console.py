"""The console blocks inline script, shows local times and has a home page for each role."""

import re
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from governance import activity
from governance.dashboards import LogLinks
from registry.models import Tool
from tests.support.admin_forms import fields_in
from tests.support.browser import console, page_text
from tests.support.policies import read, risky, write
from tests.support.upstream import Response
from tests.support.waiting import eventually


def test_inline_script_does_not_run(gateway, browser):
    page = browser.open("/approvals/", gateway.reviewer)
    script = "Object.assign(document.createElement('script'), {text: 'window.ran = 1'})"
    page.evaluate(f"document.body.append({script})")
    assert page.evaluate("window.ran") is None
    assert "Content Security Policy" in browser.errors.pop()


def test_times_are_shown_in_the_readers_zone(gateway, browser):
    task = gateway.task()
    page = browser.open(
        f"/audit/?task={task.id}", gateway.auditor, timezone_id="Asia/Kathmandu", locale="en-GB"
    )
    when = datetime.fromisoformat(gateway.auditor.events(task=task.id)[0]["time"])
    expect(page.locator(".cw-event time")).to_contain_text(
        f"{when + timedelta(hours=5, minutes=45):%H:%M:%S}"
    )


@pytest.mark.parametrize(
    ("role", "shown", "hidden"),
    [
        ("reviewer", "1 held call for you", "unpublished"),
        ("governance", "1 unpublished change ", "held call"),
        ("admin", "1 unpublished change ", "held call"),
        ("auditor", "Needs you", "unpublished"),
    ],
)
def test_each_roles_home_page_shows_what_needs_them(gateway, role, shown, hidden):
    gateway.task(risky()).hold()
    Tool.objects.update(description="Changed.")
    with console(gateway.person(role)) as client:
        home = client.get("/")
    assert shown in page_text(home)
    assert hidden not in page_text(home)
    assert "Calls Succeeded Failed Held Refused" in page_text(home)
    assert ('href="/audit/?' in home.text) == (role == "auditor")


def test_home_tells_failures_from_refusals(gateway, upstream, monkeypatch):
    # Other tests' agents may be busier.
    monkeypatch.setattr(activity, "_ROWS", 1000)
    links = LogLinks(SimpleNamespace(user=gateway.auditor.row))
    upstream.on("/get", Response("No.", 404))
    agents = [{"name": "counted", "task_types": ["support"]}]
    gateway.apply(gateway.document(read(), write()) | {"agents": agents})
    task = gateway.agent("counted").open()
    for tool in ("get", "put", "none"):
        task.call(tool)

    def figures():
        rows = activity.recent_activity(links).by_agent
        return [number for row in rows if row.name == "counted" for number, _ in row.figures]

    eventually(lambda: figures() == [3, 1, 1, 0, 1])


def test_a_keys_calls_are_shown_only_to_whoever_has_just_made_it(gateway):
    gateway.publish(read())
    with console(gateway.governor) as maker, console(gateway.person("admin")) as other:
        form = fields_in(maker.get("/connect-agent/")) | {"agent": "bot"}
        answer = maker.post("/connect-agent/key", data=form)
        address = re.search(r"/connect-agent/\d+/calls", answer.text)[0]
        assert (maker.get(address).status_code, other.get(address).status_code) == (200, 404)
