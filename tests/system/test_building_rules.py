"""In Chromium, an officer enters ordinary wishes without CEL, and each one stops real calls."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from registry.models import Rule
from registry.versions import policy_in_force
from tests.support.admin_forms import page_of
from tests.support.clients import call, outcome
from tests.support.policies import read, schema, write
from tests.support.waiting import eventually

ORDERS = {
    "large": {"customer": "ann", "total": 1000, "refunded": 0},
    "second": {"customer": "ann", "total": 1000, "refunded": 0},
    "small": {"customer": "bob", "total": "80.30", "refunded": 80.1},
}
ORDER = schema(["customer", "total", "refunded"], customer="string", total={}, refunded="number")
TOOLS = [
    read("orders.get", input_schema=schema(["id"], id="string"), output_schema=ORDER),
    write(
        "billing.refund",
        input_schema=schema(["order", "amount"], order="string", amount="number"),
        preview={"tool": "orders.get", "arguments": {"id": "order"}},
    ),
    write("mail.send", input_schema=schema(["to"], to="string", cc="array", bcc="string")),
    write("jobs.run", operation="execute"),
]
SYDNEY = ZoneInfo("Australia/Sydney")


def pick(box, value):
    box.fill(value[:-1])
    box.page.get_by_role("listbox").get_by_text(value, exact=True).click()


def field(within, label):
    return within.get_by_label(label, exact=True)


def condition(page, number):
    return page.get_by_role("group", name=f"condition {number}")


def start(page, kind, title, tool=None):
    page.goto(f"/admin/registry/{kind}/add/")
    page.get_by_role("link", name=title).click()
    page.wait_for_url("**?start=*")
    if tool:
        pick(field(page, "Tools"), tool)


def save(page, sentence):
    expect(page.locator("#sentence")).to_contain_text(sentence)
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("successfully")).to_be_visible()
    expect(page.locator("#result_list")).to_contain_text(sentence)


def publish(page):
    before = policy_in_force().version
    page.locator("#unpublished a").click()
    page.get_by_role("button", name="Publish", exact=True).click()
    expect(page.get_by_text(f"Version {before + 1} is in force").first).to_be_visible()


def enter_the_wishes(page):
    start(page, "rule", "Two people above an amount", "billing.refund")
    pick(field(page, "Field"), "amount")
    field(page, "Value").fill("100")
    pick(field(page, "From the group"), "finance")
    save(page, "billing.refund where amount is more than 100 need two people from finance.")

    start(page, "limit", "An amount for each customer a month", "billing.refund")
    pick(field(page, "Field to add up"), "amount")
    pick(field(page, "For each"), "customer")
    page.get_by_label("At most").fill("300")
    save(page, "300 in any 30 days, counted separately for each value of the target's customer.")

    start(page, "rule", "A role only reads")
    field(condition(page, 1), "Value").fill("contractor")
    save(page, "role is contractor and the operation is not a read are denied.")

    start(page, "rule", "Mail only to our domain", "mail.send")
    field(page, "Value").fill("example.com")
    pick(field(page, "Field"), "to")
    expect(page.locator("#sentence")).to_contain_text("does not look at bcc, cc")
    for name in ("cc", "bcc"):
        pick(field(page, "Field"), name)
    expect(page.locator("#sentence")).not_to_contain_text("does not look at")
    save(page, "to, cc or bcc has an address that is not at example.com are denied.")

    start(page, "rule", "Not above the target's remainder", "billing.refund")
    pick(field(page, "Field"), "amount")
    pick(field(page, "Value"), "total")
    pick(field(page, "Minus"), "refunded")
    save(page, "amount is more than the target's total minus the target's refunded are denied.")

    start(page, "rule", "Writes only in office hours")
    pick(field(condition(page, 2), "Time zone"), "Australia/Sydney")
    save(page, "the time in Australia/Sydney is outside Mon to Fri, 09:00 to 17:00 are denied.")
    publish(page)


def move_office_hours(page, *hours_from_now):
    page.goto(page_of(Rule.objects.get(name="office-hours")))
    row, now = condition(page, 2), datetime.now(SYDNEY)
    opens, closes = (f"{now + timedelta(hours=hours):%H:%M}" for hours in hours_from_now)
    for day in ("Sat", "Sun"):
        field(row, day).check()
    field(row, "From").fill(opens)
    field(row, "Until").fill(closes)
    save(page, f"is outside Mon to Sun, {opens} to ")
    publish(page)


def is_office_open():
    now = datetime.now(SYDNEY)
    return now.weekday() < 5 and 9 <= now.hour < 17


def test_six_wishes_are_entered_without_cel_and_each_one_bites(gateway, browser, upstream):
    upstream.on("/orders.get", lambda request: ORDERS[request.json["id"]])
    gateway.publish(*TOOLS)
    first, second = (gateway.person("reviewer", groups=["finance"]) for _ in range(2))
    page = browser.open("/", gateway.governor)
    enter_the_wishes(page)

    def attempt(tool, role="agent", **arguments):
        """Return "ok", or the refusal's message. Only "ok" may have reached the upstream."""
        before = len(upstream.sent_to(f"/{tool}"))
        result = gateway.bot.open(user={"id": "u", "role": role}).call(tool, **arguments)
        sent = [request.json for request in upstream.sent_to(f"/{tool}")[before:]]
        assert sent == ([arguments] if outcome(result) == "ok" else []), result
        return "ok" if sent else f"{outcome(result)} {result['error']['message']}"

    # The real clock decides here. The office may open or close while the call is under way.
    was_open, said = is_office_open(), attempt("jobs.run", n=1)
    assert (said == "ok") in (was_open, is_office_open())
    move_office_hours(page, 3, 6)
    assert '"office-hours" denies' in attempt("jobs.run", n=2)
    assert '"office-hours" denies' in attempt("mail.send", to="a@example.com")
    assert attempt("orders.get", id="large") == "ok"
    move_office_hours(page, -3, 3)
    assert attempt("jobs.run", n=3) == "ok"

    assert attempt("orders.get", "contractor", id="large") == "ok"
    assert '"only-reads" denies' in attempt("jobs.run", "contractor", n=4)
    assert '"only-reads" denies' in attempt("mail.send", "contractor", to="a@example.com")

    ours = {"to": "a@example.com", "cc": ["b@example.com"], "bcc": "c@example.com"}
    assert attempt("mail.send", **ours) == "ok"
    for stray in ({"to": "a@notexample.com"}, {"cc": ["b@evil.org"]}, {"bcc": "c@evil.org"}):
        assert '"own-domain-only" denies' in attempt("mail.send", **ours | stray)

    too_much = attempt("billing.refund", order="small", amount=0.21)
    assert '"not-above-the-remainder" denies' in too_much
    assert attempt("billing.refund", order="small", amount=0.2) == "ok"

    assert attempt("billing.refund", order="large", amount=100) == "ok"
    task = gateway.bot.open()
    turn = task.turn(call("billing.refund", order="large", amount=150), wait=0)
    eventually(lambda: outcome(task.result(turn, wait=0)) == "held")
    assert gateway.reviewer.decide(turn, "approve").status_code in (403, 404)
    first.approve(turn)
    assert outcome(task.result(turn, wait=0)) == "held"
    assert len(upstream.sent_to("/billing.refund")) == 2
    second.approve(turn)
    assert outcome(task.result(turn)) == "ok"

    # Ann has had 250, on another order.
    assert attempt("billing.refund", order="second", amount=51).startswith("BUDGET_EXHAUSTED")
    assert attempt("billing.refund", order="second", amount=50) == "ok"
    assert attempt("billing.refund", order="small", amount=0.1) == "ok"
    refunds = [request.json["amount"] for request in upstream.sent_to("/billing.refund")]
    assert refunds == [0.2, 100, 150, 50, 0.1]


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 390)])
def test_conditions_are_added_and_removed_by_keyboard(gateway, browser, scheme, width):
    gateway.publish(*TOOLS)
    screen = {"color_scheme": scheme, "viewport": {"width": width, "height": 800}}
    page = browser.open("/admin/registry/rule/add/?start=office-hours", gateway.governor, **screen)
    page.get_by_role("button", name="Add a condition").press("Enter")
    page.keyboard.type("A field")
    page.keyboard.press("Tab")
    page.keyboard.type("customer")
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    expect(field(condition(page, 3), "Comparison")).to_have_value("==")
    expect(page.locator("#sentence").get_by_role("link", name="mail.send")).to_be_visible()
    page.get_by_role("button", name="Save", exact=True).click()

    expect(condition(page, 3).get_by_text("This is required.")).to_be_visible()
    expect(page.locator("#sentence")).to_contain_text("Condition 2, Time zone: This is required.")
    serious = [
        (violation["id"], violation["nodes"][0]["html"][:200])
        for violation in Axe().run(page).response["violations"]
        if violation["impact"] in ("serious", "critical")
    ]
    assert serious == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    condition(page, 2).get_by_role("button", name="Remove", exact=True).press("Enter")
    expect(page.get_by_role("button", name="Add a condition")).to_be_focused()
    field(condition(page, 2), "Value").fill("ann")
    page.get_by_label("Calls that meet any of these conditions").check()
    save(page, "the operation is not a read or the target's customer is ann are")
