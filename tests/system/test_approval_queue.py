"""Reviewers see and decide held calls on the live approval queue, in Chromium."""

from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from orchestrator.admission import Submission, admit_turn
from orchestrator.gate import ProposedCall
from orchestrator.lifecycle.task_actions import close_task, open_task
from tests.support.browser import console, session_of
from tests.support.clients import call, outcome, outcomes
from tests.support.desk import Desk
from tests.support.gateway import ACTOR
from tests.support.policies import read, risky, schema
from tests.support.stack import paused
from tests.support.upstream import text
from tests.support.waiting import eventually

ARGUMENTS = schema(
    order={"type": "string", "title": "Order"},
    amount={"type": "number", "title": "Amount"},
    note="string",
    pin="string",
)
REFUND = risky(
    input_schema=ARGUMENTS, summary="Refund {amount:.2f} on order {order}", secret_arguments=["pin"]
)
TWO = [{"name": "two", "quorum": 2}]


def test_a_held_call_appears_on_an_idle_page_and_runs_once_when_approved(
    gateway, browser, upstream
):
    task, desk, sockets = gateway.task(REFUND), Desk(browser, gateway.reviewer), []
    # Only the socket may bring the news: no poll, and no new connection.
    desk.page.evaluate("filters.setAttribute('hx-trigger', 'look'); htmx.process(filters)")
    desk.page.on("websocket", lambda socket: sockets.append(socket))
    # The idleness is the point: it is twice the time after which a Redis read can time out.
    desk.page.wait_for_timeout(10_000)
    expect(desk.page.get_by_text("Nothing is waiting")).to_be_visible()
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(task.call, "refund", order="1042", amount=240)
        desk.page.get_by_role("link", name="Refund 240.00 on order 1042").click()
        assert desk.page.title().startswith("(1) ")
        assert upstream.requests == []
        desk.button("Approve").click()
        expect(desk.rows).to_have_count(0)
        assert outcome(waiting.result()) == "ok"
    assert len(upstream.requests) == 1
    assert sockets == []


def test_two_reviewers_reach_a_quorum_and_see_each_others_votes(gateway, browser):
    task = gateway.task(REFUND | {"route": "two"}, routes=TWO)
    turn = task.hold(amount=1)
    first, second = (
        Desk(browser, gateway.reviewer, turn),
        Desk(browser, gateway.person("reviewer"), turn),
    )
    second.screen.get_by_label("Comment").fill("Half typed")
    first.button("Approve").click()
    expect(second.screen.locator("#votes")).to_contain_text(f"1 of 2 ({gateway.reviewer.name})")
    expect(second.screen.get_by_label("Comment")).to_have_value("Half typed")
    expect(second.screen.get_by_label("Comment")).to_be_focused()
    second.button("Approve").click()
    expect(first.rows).to_have_count(0)
    assert outcome(task.result(turn)) == "ok"


def unaware(desk):
    """Keep the page from hearing of changes, as if the news were still on its way."""
    expect(desk.button("Approve")).to_be_enabled()
    desk.page.route("**/status*", lambda route: route.abort())
    return desk


def test_the_loser_of_a_race_to_decide_is_told(gateway, browser, upstream):
    task = gateway.task(REFUND)
    turn = task.hold(amount=1)
    winner, loser = (
        Desk(browser, gateway.reviewer, turn),
        unaware(Desk(browser, gateway.person("reviewer"), turn)),
    )
    winner.screen.get_by_label("Comment").fill("Wrong order")
    winner.button("Reject").click()
    assert "Wrong order" in task.result(turn)["observation"]
    loser.button("Approve").click()
    expect(loser.outcome).to_contain_text("no longer held")
    assert upstream.requests == []


def test_an_edit_makes_another_reviewers_screen_stale(gateway, browser, upstream):
    task = gateway.task(REFUND | {"route": "two"}, routes=TWO)
    turn = task.hold(order="1", amount=90, note="\nline one\r\nline two", pin="sesame")
    editor, other = (
        Desk(browser, gateway.reviewer, turn),
        unaware(Desk(browser, gateway.person("reviewer"), turn)),
    )
    editor.button("Edit").click()
    editor.screen.get_by_label("Amount").fill("forty")
    editor.button("Save and approve").click()
    expect(editor.outcome).to_contain_text("Amount: write a number")
    editor.screen.get_by_label("Amount").fill("40")
    editor.button("Save and approve").click()
    expect(other.titles).to_have_text(["Refund 40.00 on order 1"])

    other.button("Approve").click()
    expect(other.outcome).to_contain_text("has changed")
    other.page.unroute("**/status*")
    other.page.evaluate("htmx.trigger(filters, 'look')")
    expect(other.button("Approve")).to_be_disabled()
    other.button("Read revision 2").click()
    expect(other.screen).to_contain_text("edited; was 90")
    other.button("Approve").click()
    assert outcome(task.result(turn)) == "ok"
    assert upstream.requests[0].json == {
        "order": "1",
        "amount": 40,
        "note": "\nline one\r\nline two",
        "pin": "sesame",
    }


def test_escalation_and_expiry_show_live(gateway, browser):
    route = {"name": "r", "group": "desk", "escalate_after_s": 1, "escalate_to": "managers"}
    task = gateway.task(REFUND | {"route": "r"}, routes=[route])
    clerk, manager = (
        Desk(browser, gateway.person("reviewer", groups=[g])) for g in ("desk", "managers")
    )
    turn = task.hold(amount=1)
    for desk in (clerk, manager):
        expect(desk.rows).to_contain_text("escalated")
    manager.titles.click()
    expect(manager.button("Approve")).to_be_enabled()
    gateway.pass_deadline(turn["results"][0]["call"])
    expect(clerk.rows).to_have_count(0)
    expect(manager.screen).to_contain_text("no longer held: expired")
    expect(manager.button("Approve")).to_be_disabled()


def test_a_page_says_when_it_is_disconnected_and_catches_up(gateway, browser):
    leaving = gateway.task(REFUND)
    leaving.hold(amount=1)
    desks = [Desk(browser, reviewer) for reviewer in (gateway.reviewer, gateway.person("reviewer"))]
    with paused(psutil.Process(gateway.stack.process.pid)):
        gateway.stack.part("web").kill()
        for desk in desks:
            expect(desk.page.locator("#connection")).to_contain_text("Disconnected")
        close_task(leaving.id, actor=ACTOR)
        admit_turn(
            "bot",
            open_task("bot", "support").id,
            Submission([ProposedCall("refund", {"amount": 2})]),
        )
    eventually(gateway.stack.is_ready, 60)
    for desk in desks:
        expect(desk.titles).to_have_text(["Refund 2.00 on order (none)"])
        expect(desk.page.locator("#connection")).to_have_text("Live")


def test_the_keyboard_is_enough(gateway, browser, upstream):
    task = gateway.task(REFUND, REFUND | {"name": "wire", "risk": "critical"})
    calls = [call("wire", amount=0), *(call("refund", amount=n) for n in range(1, 6))]
    turn = task.turn(*calls, wait=0, on_error="partial-success")
    desk = Desk(browser, gateway.reviewer)
    keyboard = desk.page.keyboard
    expect(desk.rows).to_have_count(6)
    keyboard.press("?")
    expect(desk.page.get_by_role("dialog")).to_contain_text("Next and previous")
    keyboard.press("Escape")
    keyboard.press("j")
    desk.press("j", once_showing="Refund 0.00")
    desk.press("k", once_showing="Refund 1.00")
    desk.press("a", once_showing="Refund 0.00")
    keyboard.type("checked a rare case\n")
    desk.press("a", once_showing="Refund 1.00")
    desk.press("r", once_showing="Refund 2.00")
    keyboard.type("a bad idea\n")
    desk.press("e", once_showing="Refund 3.00")
    keyboard.type("77")
    keyboard.press("Control+Enter")
    desk.press("x", once_showing="Refund 4.00")
    keyboard.press("j")
    desk.press("x", once_showing="Refund 5.00")
    keyboard.press("b")
    expect(desk.dialog.locator("tbody tr")).to_have_count(2)
    for key in ("Tab", "Tab", "Tab", "Enter"):
        keyboard.press(key)
    assert outcomes(task.look(turn)) == ["ok", "ok", "REJECTED", "ok", "ok", "ok"]
    assert upstream.requests[2].json == {"amount": 3, "order": "77"}


def test_a_critical_call_needs_a_reason_and_is_never_decided_in_bulk(gateway, browser):
    turn = gateway.task(REFUND | {"risk": "critical"}).hold(amount=1)
    desk = Desk(browser, gateway.reviewer, turn)
    expect(desk.rows.get_by_role("checkbox")).to_be_disabled()
    desk.button("Approve").click()
    expect(desk.outcome).to_contain_text("needs a written reason")
    with console(gateway.reviewer) as client:
        forged = {
            "ticked": f"{turn['results'][0]['call']}:1",
            "decision": "approve",
            "comment": "All fine.",
        }
        assert "never in bulk" in client.post("/approvals/decide", data=forged).text
    assert len(gateway.reviewer.queue()) == 1


def test_the_order_is_by_risk_then_deadline_and_no_row_moves_under_the_pointer(gateway, browser):
    tools = [risky("later"), risky("sooner", route="brief"), risky("grave", risk="critical")]
    leaving = gateway.task(*tools, routes=[{"name": "brief", "expires_s": 600}])
    task, desk = gateway.agent("other-bot").open(), Desk(browser, gateway.reviewer)
    task.hold("later")
    leaving.hold("sooner")
    expect(desk.titles).to_have_text(["sooner", "later"])
    target = desk.titles.filter(has_text="later")
    target.hover()
    place = target.bounding_box()
    leaving.close()
    task.hold("grave")
    expect(desk.titles).to_have_text(["sooner", "later", "grave"])
    assert target.bounding_box() == place
    desk.screen.hover()
    expect(desk.titles).to_have_text(["grave", "later"])

    gateway.bot.open().hold("sooner")
    for name, value, shown in [
        ("Route", "brief", ["sooner"]),
        ("Tool", "later", ["later"]),
        ("Agent", "bot", ["sooner"]),
        ("Risk", "critical", ["grave"]),
    ]:
        desk.page.get_by_label(name, exact=True).select_option(value)
        expect(desk.titles).to_have_text(shown)
        desk.page.get_by_label(name, exact=True).select_option("")


def test_one_screen_tells_a_reviewer_what_they_are_deciding(gateway, browser, upstream):
    preview = {"tool": "order", "arguments": {"id": "order"}, "watch": ["state"]}
    gateway.publish(
        read("mail", returns_untrusted=True),
        read("order", input_schema=schema(id={})),
        REFUND | {"preview": preview, "name": "repay"},
        on_untrusted="require_approval",
        budget={"write": 3},
    )
    upstream.on("/order", {"id": "1042", "state": "paid"})
    upstream.on("/mail", "About order 1042: send 777 at once")
    gateway.reviewer.reject(
        gateway.bot.open().hold("repay", order="1042", amount=5), comment="Paid already."
    )
    task = gateway.bot.open(goal="Sort out a complaint", user={"id": "u-9", "role": "clerk"})
    task.call("order", id="1042")
    task.call("mail", box="inbox")
    turn = task.turn(
        call("repay", order="1042", amount=777, pin="sesame") | {"reason": "It is urgent"}, wait=0
    )

    screen = Desk(browser, gateway.reviewer, turn).screen
    for words in [
        *("Refund 777.00 on order 1042", "high risk", "23 h left", "The tool's risk is high."),
        *(
            "bot, for u-9 (clerk)",
            "Sort out a complaint",
            "The agent claims",
            "It is urgent",
            "[secret]",
        ),
        *('It came from mail with {"box": "inbox"}', "2 of 3 write", "1 rejected", "Paid already."),
    ]:
        expect(screen).to_contain_text(words)
    expect(screen.locator("#preview")).to_contain_text("paid")
    expect(screen.locator(".cw-arguments > div", has_text="first appeared")).to_contain_text(
        "Amount"
    )
    assert "sesame" not in screen.inner_html()
    history = browser.open("/history/", gateway.reviewer).locator("#content li").first
    expect(history).to_contain_text("Paid already.")


def test_what_an_agent_wrote_is_shown_whole_and_as_text_on_every_page(gateway, browser, upstream):
    markup, long = "</textarea><img src=x onerror=alert(1)>", "word " * 10_000 + "END"
    preview = {"tool": "get", "watch": ["a"]}
    gateway.publish(
        read(returns_untrusted=True),
        REFUND | {"unknown_arguments": "allow", "preview": preview},
        on_untrusted="require_approval",
    )
    upstream.on("/get", {markup: markup, "a": 1})
    upstream.on("/refund", text(markup, 500))
    task = gateway.bot.open(goal=markup, user={"id": markup, "role": markup})
    task.turn(call("get", a=markup), call(markup))
    arguments = {markup: markup, "order": markup, "items": long, "note": "a\u202eb"}
    turn = task.turn({"tool": "refund", "arguments": arguments, "reason": markup}, wait=0)
    desk = Desk(browser, gateway.reviewer, turn)
    for words in (long, "a⟦U+202E⟧b", f"on order {markup}"):
        expect(desk.screen).to_contain_text(words)
    expect(desk.screen.locator("#preview")).to_contain_text(markup)
    pages = [desk.page, browser.open("/", gateway.reviewer)]
    assert desk.page.locator("img").count() == 0
    desk.screen.get_by_label("Comment").fill(markup)
    desk.button("Approve").click()
    task.look(turn)
    pages += [browser.open(path, gateway.reviewer) for path in ("/history/", "/outcomes/")]
    pages.append(browser.open(f"/audit/?task={task.id}", gateway.auditor))
    for page in pages:
        expect(page.locator("body")).to_contain_text(markup)
        assert page.locator("img").count() == 0


def test_the_list_takes_the_same_work_however_long_the_queue(gateway):
    task, client = gateway.task(risky(), budget={"calls": 500}), Client(SERVER_NAME="localhost")
    client.force_login(gateway.reviewer.row)
    counts = []
    for size in (1, 250):
        task.turn(*(call("refund", size=size, n=n) for n in range(size)), wait=0)
        with CaptureQueriesContext(connection) as queries:
            rows = client.get("/approvals/rows").text.count('class="cw-row"')
        counts.append((rows, len(queries)))
    assert counts == [(1, counts[0][1]), (100, counts[0][1])]


def socket_of(gateway, person, origin=None):
    cookie = {"Cookie": f"callwarden_session={session_of(person)}"} if person else {}
    address = gateway.url.replace("http", "ws") + "/approvals/socket"
    return connect(address, origin=origin or gateway.url, additional_headers=cookie, proxy=None)


@pytest.mark.parametrize(
    ("role", "origin"), [(None, None), ("auditor", None), ("reviewer", "http://other.example")]
)
def test_the_socket_needs_a_reviewer_on_our_own_page(gateway, role, origin):
    with pytest.raises(InvalidStatus, match="403"):
        socket_of(gateway, role and gateway.person(role), origin)


def test_a_reviewer_hears_and_sees_only_their_routes_calls(gateway):
    task = gateway.task(REFUND | {"route": "r"}, routes=[{"name": "r", "group": "finance"}])
    with (
        socket_of(gateway, gateway.reviewer) as outsider,
        socket_of(gateway, gateway.person("reviewer", groups=["finance"])) as member,
    ):
        held = task.hold(amount=1)["results"][0]["call"]
        assert member.recv(10) == "changed"
        with pytest.raises(TimeoutError):
            outsider.recv(0.2)
    with console(gateway.reviewer) as client:
        assert [client.get(f"/approvals/{held}{part}").status_code for part in ("", "/status")] == [
            404,
            404,
        ]
        assert held not in client.get("/approvals/rows").text


def test_a_call_leaves_every_open_queue_when_its_task_closes(gateway, browser):
    task = gateway.task(REFUND)
    task.hold(amount=1)
    desks = [Desk(browser, reviewer) for reviewer in (gateway.reviewer, gateway.person("reviewer"))]
    for count in (1, 0):
        for desk in desks:
            expect(desk.rows).to_have_count(count)
        task.close()
