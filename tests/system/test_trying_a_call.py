"""In Chromium, an officer tries a call without writing JSON, and reads totals on a phone."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from registry.models import PolicyTest, Rule
from tests.support.orders import VIP, WITHIN_REMAINDER, Orders, order_tools
from tests.support.policies import PAY, limit, schema

PHONE = {"width": 375, "height": 800}
LINES = """element => {
  const text = document.createRange();
  text.selectNodeContents(element);
  return text.getClientRects().length;
}"""


@pytest.mark.parametrize("viewport", [{"width": 1280, "height": 1300}, PHONE])
def test_a_call_is_tried_and_kept_without_json(gateway, browser, upstream, viewport):
    tools = order_tools({"output_schema": schema(left="number")})
    monthly = limit("monthly", 300, tools=["refund"], sum="args.amount")
    gateway.publish(*tools, rules=[WITHIN_REMAINDER, VIP], limits=[monthly])
    page = browser.open("/tester/", gateway.governor, viewport=viewport)
    page.get_by_label("Tool", exact=True).select_option("refund")
    given = {"order": "1", "amount": "20", "left": "100", "tier": "plain", "monthly": "290"}
    for label, text in (given | {"Date and time": "2030-01-31T09:00"}).items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("Time zone").select_option("Australia/Sydney")
    page.get_by_role("button", name="Test", exact=True).click()
    expect(page.locator("#verdict")).to_contain_text("The draft would refuse")
    expect(page.locator("#verdict h2")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
    impacts = {violation["impact"] for violation in Axe().run(page).response["violations"]}
    assert not impacts & {"serious", "critical"}

    # An edit that has not been tried is not what the verdict was about.
    page.get_by_label("amount", exact=True).fill("1")
    page.get_by_role("button", name="Keep as a test").click()
    expect(page.get_by_text("The test is in the draft")).to_be_visible()
    kept = PolicyTest.objects.get()
    assert (kept.arguments, kept.because) == ({"order": 1, "amount": 20}, "monthly")
    assert (kept.target, kept.now) == ({"left": 100, "tier": "plain"}, "2030-01-31T09:00:00+11:00")
    assert upstream.requests == []


def test_a_phone_shows_each_key_whole_and_with_its_total(gateway, browser):
    monthly = limit("monthly", 300, sum="args.amount", per="args.to")
    task = gateway.task(PAY, limits=[monthly])
    task.call("pay", amount=270, to="c14")
    task.call("pay", amount=20, to="somebody.with.a.long.name@accounts.example.com")
    page = browser.open("/limits/", gateway.auditor, viewport=PHONE)
    assert page.get_by_role("rowheader", name="c14").evaluate(LINES) == 1
    for cell in page.get_by_role("cell").all():
        expect(cell).to_be_in_viewport(ratio=0.99)
    assert "  " not in page.locator(".cw-card-foot").first.inner_text()


def test_a_replay_says_in_one_paragraph_what_it_could_not_judge(gateway, browser, upstream):
    Orders(upstream)
    # A replay also reads the calls of other tests, so this tool has a name of its own.
    reader, refund = order_tools()
    gateway.task(reader, refund | {"name": "reimburse"}).call("reimburse", order=1, amount=3)
    Rule.objects.create(**WITHIN_REMAINDER | {"tools": ["reimburse"]})
    page = browser.open("/policy/", gateway.governor, viewport=PHONE)
    said = page.locator("#replay p", has_text="not judged").inner_text()
    assert said.startswith("not judged No target was recorded for 1 call to reimburse. To record")
