"""Reviewers settle many similar calls at once, and see what they settle, in Chromium."""

from playwright.sync_api import expect

from tests.support.browser import console, page_text
from tests.support.clients import call, outcome, outcomes
from tests.support.desk import Desk
from tests.support.policies import DESK, contract, read, risky, schema
from tests.support.waiting import eventually

ROOMY = {"calls": 200, "write": 200}
LETTER = "".join(f"This is line {n} of the letter.\n" for n in range(1, 201))


def refunds(gateway, count, odd_at):
    """Hold refunds of an imported tool, which has no summary. One of them is for 5,000."""
    task = gateway.task(risky(route="desk"), routes=[DESK], budget=ROOMY)
    # No other test has made the same calls, which would be marked as having just run.
    same = {"currency": "EUR", "ticket": task.id[-6:]}
    return task, [
        task.hold(order_id=str(1000 + n), amount=5000 if n == odd_at else 5, **same)
        for n in range(count)
    ]


def sent(upstream, count):
    eventually(lambda: len(upstream.requests) >= count)
    return [request.json["amount"] for request in upstream.requests]


def test_one_grant_settles_thirty_similar_calls_and_the_odd_one_stays_held(
    gateway, browser, upstream
):
    task, held = refunds(gateway, 31, odd_at=17)
    desk = Desk(browser, gateway.reviewer, held[0])
    desk.press("g", once_showing="refund")
    # As proposed, it is for this order alone.
    expect(desk.dialog).to_contain_text(
        "with amount from 0 to 5; the same order_id, currency, ticket."
    )
    expect(desk.dialog).to_contain_text("This releases 0 of the 30 other waiting calls.")
    desk.dialog.get_by_label("order_id", exact=True).select_option("anything")
    desk.dialog.get_by_label("The most for amount").fill("lots")
    expect(desk.dialog).to_contain_text("as a number")
    desk.dialog.get_by_label("The most for amount").fill("20")
    desk.page.keyboard.press("Enter")
    expect(desk.dialog.locator("#grant-sentence")).to_have_text(
        "Approve this call, and up to 30 more calls to refund in this task, within 1 hour, with "
        "any order_id; amount from 0 to 20; the same currency, ticket."
    )
    expect(desk.dialog).to_contain_text("This releases 29 of the 30 other waiting calls.")
    expect(desk.dialog.locator("tr", has_text="stays held")).to_contain_text("5000")
    assert upstream.requests == []
    desk.dialog.get_by_role("button", name="Approve and grant").click()
    expect(desk.outcome).to_contain_text("released 29 more, and has 1 left")
    expect(desk.rows).to_have_count(1)
    expect(desk.screen).to_contain_text("5000")
    assert sent(upstream, 30) == [5] * 30
    assert outcome(task.result(held[17], wait=0)) == "held"

    desk.page.get_by_role("link", name="Grants").click()
    card = desk.page.locator("article").first
    card.get_by_text("What it let through").click()
    expect(card.locator("li")).to_have_count(29)
    card.get_by_role("button", name="End this grant").click()
    expect(desk.page.locator("#content")).to_contain_text("A reviewer ended it.")
    task.hold(order_id="2000", amount=5, currency="EUR", ticket=task.id[-6:])


def test_a_bulk_decision_shows_what_differs_and_leaves_out_what_stands_out(
    gateway, browser, upstream
):
    task, held = refunds(gateway, 24, odd_at=20)
    gateway.bot.open().hold(order_id="7", amount=6, currency="EUR", ticket=task.id[-6:])
    desk = Desk(browser, gateway.reviewer)
    expect(desk.rows.nth(20)).to_contain_text('amount: 5000, order_id: "1020"')
    expect(desk.rows.filter(has_text="stands out")).to_have_count(1)
    desk.page.get_by_label("Tick the 24 calls to refund").check()
    desk.page.get_by_role("button", name="Decide…").click()
    expect(desk.dialog.locator("thead th")).to_have_text(["Decide", "order_id", "amount", "Notes"])
    expect(desk.dialog.locator("dl")).to_contain_text("EUR")
    odd, totals = desk.dialog.locator("tbody tr").first, desk.dialog.locator("#bulk-totals")
    expect(odd).to_contain_text("5000 far more than the others")
    expect(totals).to_contain_text("23 calls to refund · amount 115 in all")
    odd.get_by_role("checkbox").check()
    expect(totals).to_contain_text("24 calls to refund · amount 5,115 in all")
    odd.get_by_role("checkbox").uncheck()
    desk.page.keyboard.press("Enter")
    desk.dialog.get_by_role("button", name="Approve ticked").click()
    expect(desk.rows).to_have_count(2)
    assert sent(upstream, 23) == [5] * 23
    assert outcome(task.result(held[20], wait=0)) == "held"


def test_shift_ticks_a_range_and_all_ticks_all(gateway, browser):
    refunds(gateway, 6, odd_at=None)
    desk = Desk(browser, gateway.reviewer)
    boxes, ticked = desk.rows.get_by_role("checkbox"), desk.page.locator("#ticked")
    boxes.nth(4).click()
    boxes.nth(1).click(modifiers=["Shift"])
    expect(ticked).to_have_text("4 ticked")
    desk.page.get_by_label("All", exact=True).click()
    expect(ticked).to_have_text("6 ticked")
    expect(desk.page.get_by_label("Tick the 6 calls")).to_be_checked()


def test_a_batch_is_a_table_from_which_items_are_dropped(gateway, browser, upstream):
    task = gateway.task(risky(**contract(batch={})))
    held = task.hold("refund_batch", items=[{"amount": n, "to": "a"} for n in (5, 6, 5000, 7)])
    desk = Desk(browser, gateway.reviewer, held)
    expect(desk.screen.locator("tr", has_text="far more")).to_contain_text("5000")
    expect(desk.screen).to_contain_text("amount 5,018 in all")
    desk.screen.get_by_label("Drop item 2").check()
    expect(desk.button("Reject")).to_be_enabled()
    desk.page.keyboard.press("Enter")
    desk.button("Approve").click()
    assert outcomes(task.result(held)["data"]) == ["ok", "ok", "REJECTED", "ok"]
    desk.page.goto("/history/")
    expect(desk.page.locator("#content li").first).to_contain_text("approved then partly done")


def test_a_batch_and_a_grants_form_mark_repeats(gateway):
    task = gateway.task(risky(route="desk", **contract(batch={})), routes=[DESK])
    client, other = console(gateway.reviewer), gateway.bot.open()
    items = [{"order": task.id + n} for n in "aba"]
    batch = task.hold("refund_batch", items=items)["results"][0]["call"]
    assert client.get(f"/approvals/{batch}").text.count("the same as another row") == 1
    gateway.reviewer.approve(ran := task.hold(order=other.id))
    task.look(ran)
    seen, _ = other.hold(order="new")["results"][0]["call"], other.hold(order=other.id)
    form = client.post(f"/approvals/{seen}/grant", data={"revision": 1, "bound-0": "any"})
    assert "released the same call has just run" in page_text(form)


def test_long_text_is_numbered_and_changes_to_it_are_diffs(gateway, browser, upstream):
    preview = {"tool": "get", "arguments": {"path": "path"}}
    save = risky("save", input_schema=schema(path={}, text="string"), preview=preview, route="two")
    task = gateway.task(
        read(input_schema=schema(path={})), save, routes=[{"name": "two", "quorum": 2}]
    )
    upstream.on("/get", {"content": LETTER})
    proposed = LETTER.replace("line 150 of", "the middle of")
    held = task.hold("save", path="/a", text=proposed)
    desk = Desk(browser, gateway.reviewer, held)
    expect(desk.screen.locator("ins")).to_have_text("+ This is the middle of the letter.")
    expect(desk.screen.locator("del")).to_have_attribute("data-line", "150")
    lines = desk.screen.locator(".cw-lines").first
    expect(lines.locator("span")).to_have_count(201)
    assert lines.bounding_box()["width"] > 0.85 * desk.screen.bounding_box()["width"]
    assert desk.screen.get_by_text("Held because").bounding_box()["y"] < lines.bounding_box()["y"]

    desk.button("Edit").click()
    desk.screen.get_by_label("text", exact=True).fill(proposed.replace("line 200", "the end"))
    desk.button("Save and approve").click()
    expect(desk.outcome).to_contain_text("still held")
    second = Desk(browser, gateway.person("reviewer"), held)
    edit = second.screen.locator("section", has_text="A reviewer edited text")
    expect(edit.locator("ins mark")).to_have_text("the end")
    second.button("Approve").click()
    assert 'at line 200 from "This is line 200 of' in task.result(held)["observation"]


def test_emptying_a_text_is_a_diff_too(gateway, upstream):
    task = gateway.task(read(), risky("save", preview={"tool": "get"}))
    upstream.on("/get", {"content": LETTER})
    held = task.hold("save", content="")["results"][0]["call"]
    eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    assert console(gateway.reviewer).get(f"/approvals/{held}").text.count("<del") == 200


def test_a_replacement_inside_an_argument_is_a_diff(gateway):
    edits = [{"oldText": "def f():\n    return 1", "newText": "def f():\n    return 2"}]
    held = gateway.task(risky("edit_file")).hold("edit_file", path="a.py", edits=edits)
    page = console(gateway.reviewer).get(f"/approvals/{held['results'][0]['call']}")
    assert (
        "From edits[0].oldText to edits[0].newText def f(): \u2212 return 1 + return 2"
        in page_text(page)
    )
    assert "write on shop · POST /edit_file" in page_text(page)


def test_page_down_scrolls_the_call_that_j_opened(gateway, browser):
    gateway.task(risky()).hold(text=LETTER)
    desk = Desk(browser, gateway.reviewer)
    expect(desk.rows).to_have_count(1)
    desk.page.keyboard.press("j")
    desk.press("PageDown", once_showing="refund")
    eventually(lambda: desk.screen.locator(".cw-call-body").evaluate("body => body.scrollTop"))


def test_a_reviewer_is_told_when_the_same_call_has_just_run(gateway, browser):
    first, second = gateway.task(risky()), gateway.bot.open()
    ran, same = first.hold(order=first.id, amount=5), second.hold(amount=5.0, order=first.id)
    second.hold(order=second.id, amount=5)
    desk = Desk(browser, gateway.reviewer, same)
    expect(desk.rows).to_have_count(3)
    expect(desk.screen).not_to_contain_text("The same call")
    gateway.reviewer.approve(ran)
    expect(desk.screen).to_contain_text("has just run, with the same arguments, in another task")
    expect(desk.rows.filter(has_text="just ran")).to_have_count(1)


def test_the_only_reviewer_sees_their_own_call_and_why_they_cannot_decide_it(gateway, browser):
    gateway.publish(risky(route="solo"), routes=[{"name": "solo", "group": "only-me"}])
    me = gateway.person("reviewer", groups=["only-me"])
    gateway.bot.open(user={"id": me.name}).turn(call("refund", amount=1), wait=0)
    assert "1 held call made for you" in page_text(console(me).get("/"))
    desk = Desk(browser, me)
    expect(desk.rows.get_by_role("checkbox")).to_be_disabled()
    desk.rows.get_by_text("made for you").click()
    expect(desk.screen.locator("[data-ready]")).to_contain_text("Nobody else may")
    expect(desk.button("Approve")).to_be_disabled()
    assert me.queue() == []


def test_past_decisions_are_in_the_order_of_deciding_and_say_so(gateway, browser):
    task = gateway.task(risky())
    first, second = task.hold(n=1), task.hold(n=2)
    gateway.reviewer.reject(second)
    gateway.reviewer.approve(first)
    entries = browser.open("/history/", gateway.reviewer).locator("#content li")
    expect(entries.first).to_contain_text("refund (n: 1)")
    expect(entries.first).to_contain_text("Decided")
    [approval] = gateway.auditor.events(task=task.id, kind="call.approved")
    [held, _] = gateway.auditor.events(task=task.id, kind="call.held")
    assert held["time"] < entries.first.locator("time").get_attribute("datetime") < approval["time"]
