"""Every kind of page passes axe's checks, at the width of a desktop and of a phone."""

from urllib.parse import urlencode

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from registry.models import Tool
from tests.support.clients import call
from tests.support.hosts import SIGN_IN, signed_in
from tests.support.issuer import PER_USER, SHARED, Issuer
from tests.support.policies import read, risky, schema, write
from tests.support.upstream import HANG_UP

PAGES = [
    "/",
    "/history/",
    "/outcomes/",
    "/audit/",
    "/audit/events",
    "/matches/",
    "/reviews/",
    "/grants/",
    "/policy/",
    "/import/",
    "/connect/",
    "/connect-agent/",
    "/try/refund",
    "/nothing/",
    "/versions/",
    "/tester/",
    "/limits/",
    "/admin/registry/policytest/add/",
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
    "/admin/registry/host/add/",
]


SCREENS = pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 390)])


class Examiner:
    def __init__(self, width):
        self.width, self.findings = width, {}

    def __call__(self, page, name):
        expect(page.locator("html")).not_to_have_attribute("x-cloak", "")
        for violation in Axe().run(page).response["violations"]:
            if violation["impact"] in ("serious", "critical"):
                self.findings[name, violation["id"]] = violation["nodes"][0]["html"][:200]
        if page.evaluate("document.documentElement.scrollWidth") > self.width:
            self.findings[name, "overflow"] = ""


@SCREENS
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
    examine = Examiner(width)
    examine(page, "login")
    page = browser.open(
        "/approvals/", everyone, color_scheme=scheme, viewport={"width": width, "height": 800}
    )
    page.locator(f"[data-call='{held}'] a").wait_for()
    examine(page, "queue")
    page.locator(f"[data-call='{held}'] a").click()
    page.get_by_role("button", name="Edit").click()
    examine(page, "call")
    tool = Tool.objects.get(name="refund")
    forms = [f"tool/{tool.pk}/change/", f"upstream/{tool.upstream_id}/change/", "rule/add/"]
    admin = [f"/admin/registry/{form}" for form in [*forms, "limit/add/", "upstream/"]]
    for path in [*PAGES, *admin, f"/audit/calls/{held}", f"/audit/tasks/{task.id}"]:
        page.goto(path)
        examine(page, path)
    assert examine.findings == {}


@SCREENS
def test_the_pages_for_signing_in_and_connecting_pass_too(
    gateway, browser, upstream, scheme, width
):
    gateway.publish(
        risky(), read(), upstream=PER_USER | {"read_auth": SHARED["auth"]}, agent=SIGN_IN
    )
    session, examine = signed_in(gateway, "clerk", "admin"), Examiner(width)
    link = session.call("refund")["connect_url"]
    with Issuer(upstream) as issuer:
        issuer.connect(session.person, "first")
    session.call("refund")
    page = browser.open(
        "/", session.person, color_scheme=scheme, viewport={"width": width, "height": 800}
    )

    for path in [
        "/account/",
        "/accounts/",
        link,
        f"/oauth/authorize?{urlencode(session.host.asking())}",
    ]:
        page.goto(path)
        examine(page, path)
    assert examine.findings == {}
