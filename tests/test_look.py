"""Accessibility, phones, the content security policy and the home pages."""

from datetime import datetime, timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from registry.models import Tool
from tests.support.browser import console
from tests.support.clients import call
from tests.support.policies import read, risky, schema, write
from tests.support.upstream import HANG_UP

PAGES = [
    "/",
    "/history/",
    "/outcomes/",
    "/audit/",
    "/policy/",
    "/import/",
    "/versions/",
    "/tester/",
    "/matrix/",
    "/slos/",
    "/traffic/",
    "/safety/",
    "/alerts/",
    "/evidence/",
    "/kill-switch/",
    "/changed-tools/",
    "/admin/registry/tool/",
    "/admin/registry/route/add/",
    "/admin/registry/key/",
]


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 390)])
def test_axe_finds_nothing_serious_and_nothing_overflows(gateway, browser, upstream, scheme, width):
    upstream.on("/put", HANG_UP)
    task = gateway.task(
        read(returns_untrusted=True),
        write(),
        risky(input_schema=schema(n={}), preview={"tool": "get"}),
        on_untrusted="require_approval",
    )
    task.turn(call("put"), call("get"))
    gateway.reviewer.reject(task.hold(n=1), comment="No.")
    held = task.hold(n=2)["results"][0]["call"]
    Tool.objects.filter(name="get").update(description="Unpublished.")
    everyone = gateway.person("admin", "governance", "reviewer", "auditor")
    page = browser.open(
        "/admin/login/", color_scheme=scheme, viewport={"width": width, "height": 800}
    )
    findings = {}

    def examine(page, name):
        expect(page.locator("html")).not_to_have_attribute("x-cloak", "")
        for violation in Axe().run(page).response["violations"]:
            if violation["impact"] in ("serious", "critical"):
                findings[name, violation["id"]] = violation["nodes"][0]["html"][:200]
        if page.evaluate("document.documentElement.scrollWidth") > width:
            findings[name, "overflow"] = ""

    examine(page, "login")
    page = browser.open(
        "/approvals/", everyone, color_scheme=scheme, viewport={"width": width, "height": 800}
    )
    page.locator(f"[data-call='{held}'] a").wait_for()
    examine(page, "queue")
    page.locator(f"[data-call='{held}'] a").click()
    page.get_by_role("button", name="Edit").click()
    examine(page, "call")
    for path in [*PAGES, f"/audit/calls/{held}", f"/audit/tasks/{task.id}"]:
        page.goto(path)
        examine(page, path)
    assert findings == {}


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
        ("reviewer", "<strong>1</strong> <span>Held calls for you", "Unpublished"),
        ("governance", "<strong>1</strong> <span>Unpublished changes", "Held calls"),
        ("admin", "Undelivered notifications", "Held calls"),
        ("auditor", "Calls refused in 24 hours", "Unpublished"),
    ],
)
def test_each_roles_home_page_shows_what_needs_them(gateway, role, shown, hidden):
    gateway.task(risky()).hold()
    Tool.objects.update(description="Unpublished.")
    with console(gateway.person(role)) as client:
        home = client.get("/").text
    assert (shown in home, hidden in home) == (True, False)
