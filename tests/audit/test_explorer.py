"""An auditor searches the log, follows it to a call's story and downloads it."""

import csv
import io
import json

from playwright.sync_api import expect

from tests.support.browser import console
from tests.support.clients import call
from tests.support.logs import note
from tests.support.policies import read, risky


def test_each_filter_narrows_the_log(gateway):
    gateway.publish(read(), risky())
    task = gateway.bot.open(user={"id": "customer-7"})
    task.call("get")
    gateway.reviewer.reject(task.hold())
    events = gateway.auditor.events(task=task.id)
    for filters, kinds in [
        ({"reviewer": gateway.reviewer.name}, ["call.voted", "call.rejected"]),
        ({"code": "REJECTED", "user": "customer-7", "agent": "bot"}, ["call.rejected"]),
        ({"risk": "high", "operation": "write", "kind": "call.held"}, ["call.held"]),
        ({"until": events[1]["time"], "task_type": "support"}, ["task.opened"]),
        (
            {"since": events[1]["time"], "tool": "get"},
            ["call.queued", "call.started", "call.succeeded"],
        ),
        ({"policy_version": 0}, []),
    ]:
        assert [e["kind"] for e in gateway.auditor.events(task=task.id, **filters)] == kinds


def test_an_investigator_follows_the_live_tail_to_a_call_and_its_task(gateway, browser):
    task = gateway.task(risky())
    page = browser.open(f"/audit/?live=on&task={task.id}", gateway.auditor)
    turn = task.hold(order="<i>1042")
    gateway.reviewer.approve(turn, arguments={"order": "1043"}, comment="Wrong order.")
    told = task.result(turn)["observation"]
    page.get_by_text("call.succeeded").click()
    page.get_by_role("link", name=turn["results"][0]["call"]).click()
    expect(page.locator("#observation")).to_have_text(told)
    for text in ("<i>1042", "Wrong order.", "call.edited", "call.started"):
        expect(page.locator("body")).to_contain_text(text)
    page.get_by_role("link", name="support").click()
    expect(page.get_by_role("row").last).to_contain_text("succeeded")


def test_ticking_live_starts_the_live_tail_and_keeps_the_search(gateway, browser):
    task = gateway.task(risky())
    page = browser.open(f"/audit/?task={task.id}", gateway.auditor)
    with page.expect_navigation():
        page.get_by_label("Live").click()
    task.hold()
    expect(page.locator("#found")).to_contain_text("call.held")
    assert f"task={task.id}" in page.url
    with page.expect_navigation():
        page.get_by_label("Live").click()
    assert "live=" not in page.url


def test_downloads_are_whole_inert_and_recorded(gateway):
    gateway.publish(budget={"max_refusals": 300})
    task, page = gateway.bot.open(user={"id": " =1+1"}), console(gateway.auditor)
    task.turn(*[call("@nothing")] * 250)
    lines = page.post(f"/audit/export.jsonl?task={task.id}").text.splitlines()
    assert len({json.loads(line)["id"] for line in lines}) == 251
    sheet = page.post(f"/audit/export.csv?task={task.id}").content.decode("utf-8-sig")
    newest, *others = csv.DictReader(io.StringIO(sheet))
    assert newest["tool"] == "'@nothing"
    assert newest["user"][0] == "'"
    assert len(others) == 250
    recorded = gateway.auditor.events(kind="log.exported")[-1]
    assert recorded["detail"] == {"format": "csv", "filters": f"task={task.id}"}
    assert console(gateway.reviewer).post("/audit/export.csv").status_code == 403


def test_a_count_of_scattered_events_is_exact(gateway, browser):
    user = f"scattered for {gateway.auditor.name}"
    for _ in range(43):
        note(user=user)
        note(127)
    page = browser.open(f"/audit/events?user={user}", gateway.auditor)
    expect(page.locator("#count")).to_contain_text("43 events")
