from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from registry.models import Agent, Rule, TaskType, Tool
from tests.support.browser import session_of
from tests.support.clients import call, outcome, outcomes
from tests.support.policies import contract, read, risky, write
from tests.support.upstream import HANG_UP


def test_a_budget_edited_in_the_admin_bites_once_it_is_published(gateway, browser):
    gateway.publish(read(), budget={"read": 5})
    staff = gateway.person("governance", password="a long enough password")

    def two_reads():
        return outcomes(gateway.bot.open().turn(call("get", n=1), call("get", n=2)))

    page = browser.open("/")
    page.get_by_label("Username").fill(staff.name)
    page.get_by_label("Password").fill("a long enough password")
    page.get_by_role("button", name="Log in").click()
    page.locator("#content").get_by_role("link", name="Task types").click()
    expect(page.locator("#unpublished")).to_have_count(0)
    page.goto(f"/admin/registry/budgetpolicy/{TaskType.objects.get().budget_policy_id}/change/")
    page.get_by_label("Reads").fill("1")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#unpublished")).to_contain_text("1 unpublished change")
    assert two_reads() == ["ok", "ok"]

    page.locator("#unpublished").get_by_role("link").click()
    expect(page.locator("del")).to_contain_text("read: 5")
    expect(page.locator("ins")).to_contain_text("read: 1")
    page.get_by_role("button", name="Publish").click()
    expect(page.get_by_text("is in force, with 1 change")).to_be_visible()
    assert two_reads() == ["ok", "BUDGET_EXHAUSTED"]


def test_saving_forms_untouched_changes_nothing(gateway, browser):
    gateway.publish(
        read(
            description="Two\nlines",
            cost="0.10",
            timeout_s=2.5,
            **contract(
                depends_on=[{"tool": "search", "required_fields": ["id"]}],
                batch={"http": {"method": "POST", "path": "/all"}, "items_key": ""},
            ),
        ),
        read("search"),
        rules=[{"name": "r", "effect": "deny", "when": "true &&\nfalse"}],
        budget={"per_tool": {"get": 1}},
    )
    page = browser.open("/", gateway.person("governance"))
    task_type = TaskType.objects.get()
    for row in [
        Agent.objects.get(name="bot"),
        *Tool.objects.all(),
        Rule.objects.get(),
        task_type,
        task_type.budget_policy,
        task_type.permission_policy,
    ]:
        page.goto(f"/admin/registry/{row._meta.model_name}/{row.pk}/change/")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.get_by_text("was changed successfully")).to_be_visible()
        expect(page.locator("#unpublished")).to_have_count(0)


def open_queue(browser, reviewer):
    page = browser.open("/approvals/", reviewer)
    expect(page.locator("#connection")).to_have_text("Live")
    return page


def test_a_held_call_appears_on_an_idle_page_and_runs_once_when_approved(
    gateway, browser, upstream
):
    task = gateway.task(risky())
    page = open_queue(browser, gateway.reviewer)
    # Only the socket may bring the news: no poll, and no new connection.
    page.evaluate("document.getElementById('updates').setAttribute('hx-trigger', 'changed')")
    page.evaluate("htmx.process('#updates')")
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket))
    # The idleness is the point: it is twice the time after which a Redis read can time out.
    page.wait_for_timeout(10_000)
    expect(page.get_by_text("Nothing is waiting")).to_be_visible()

    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(task.call, "refund", amount=240)
        card = page.get_by_role("article")
        expect(card).to_contain_text("240")
        assert upstream.requests == []
        card.get_by_label("Comment").fill("Checked.")
        card.get_by_role("button", name="Approve").click()
        expect(card).to_have_count(0)
        assert outcome(waiting.result()) == "ok"
    assert [request.json for request in upstream.requests] == [{"amount": 240}]
    assert sockets == []


def test_arrivals_and_departures_leave_a_comment_being_typed_alone(gateway, browser):
    task = gateway.task(risky())
    first = task.hold(n=1)
    page = open_queue(browser, gateway.reviewer)
    page.get_by_label("Comment").fill("Wrong order")
    other = gateway.bot.open()
    other.hold(n=2)
    expect(page.get_by_role("article")).to_have_count(2)
    other.close()
    expect(page.get_by_role("article")).to_have_count(1)
    expect(page.get_by_label("Comment")).to_be_focused()
    page.get_by_role("button", name="Reject").click()
    assert "Wrong order" in task.result(first)["observation"]


def test_a_refused_decision_says_why(gateway, browser):
    gateway.task(risky(risk="critical")).hold()
    page = open_queue(browser, gateway.reviewer)
    page.get_by_role("button", name="Approve").click()
    expect(page.locator("#outcome")).to_contain_text("needs a written reason")
    expect(page.get_by_role("article")).to_have_count(1)


def test_what_an_agent_wrote_is_shown_whole_and_as_text(gateway, browser):
    markup, long = "<img src=x onerror=alert(1)>", "word " * 10_000 + "END"
    gateway.publish(risky())
    task = gateway.bot.open(goal=markup, user={"id": markup})
    queue = open_queue(browser, gateway.reviewer)
    arguments = {markup: markup, "items": long, "to": "a\u202eb"}
    task.turn({"tool": "refund", "arguments": arguments, "reason": markup}, wait=0)
    expect(queue.get_by_role("article")).to_contain_text(long)
    expect(queue.get_by_role("article")).to_contain_text("a⟦U+202E⟧b")
    assert queue.get_by_role("article").inner_text().count(markup) == 5
    log = browser.open(f"/audit/?task={task.id}", gateway.auditor)
    expect(log.locator("details")).to_have_count(2)
    assert queue.locator("img").count() == log.locator("img").count() == 0


@pytest.mark.parametrize(
    ("role", "origin"), [(None, None), ("auditor", None), ("reviewer", "http://other.example")]
)
def test_the_socket_needs_a_reviewer_on_our_own_page(gateway, role, origin):
    cookie = {"Cookie": f"callwarden_session={session_of(gateway.person(role))}"} if role else {}
    address = gateway.url.replace("http", "ws") + "/approvals/socket"
    with pytest.raises(InvalidStatus, match="403"):
        connect(address, origin=origin or gateway.url, additional_headers=cookie, proxy=None)


def test_a_reviewer_settles_an_unknown_outcome(gateway, browser, upstream):
    upstream.on("/put", HANG_UP)
    task = gateway.task(write())
    turn = task.turn(call("put", order="settle-me"))
    page = browser.open("/outcomes/", gateway.reviewer)
    card = page.get_by_role("article").filter(has_text="settle-me")
    card.get_by_label("Note").fill("It is in the ledger.")
    card.get_by_role("button", name="Done", exact=True).click()
    expect(page.get_by_text("Settled put.")).to_be_visible()
    result = task.result(turn)
    assert (outcome(result), result["effect"]) == ("ok", "done")
    assert "It is in the ledger." in result["observation"]
