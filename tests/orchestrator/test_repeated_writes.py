"""A write that the agent means anew is sent, and one that may be either waits for a person."""

import pytest
from playwright.sync_api import expect

from tests.support import providers
from tests.support.browser import console
from tests.support.clients import call, outcome, outcomes
from tests.support.policies import contract, read, risky, write
from tests.support.rpc import rpc, text_of
from tests.support.sockets import drop_answer
from tests.support.upstream import HANG_UP
from tests.support.waiting import eventually

BUDGET = {"max_repeats": 99, "calls": 999}


def sent(upstream):
    return "".join(request.json["text"] for request in upstream.requests if request.json)


def put(text, tool="put"):
    return call(tool, text=text)


@pytest.mark.parametrize(
    ("turns", "expected", "held"),
    [
        ("A B A", "ABA", 0),
        ("A A", "A", 0),
        ("AB AB", "AB", 0),
        ("ABA ABA", "ABA", 0),
        ("AA AA", "AA", 0),
        ("A B AB", "AB", 0),
        ("AB A", "ABA", 0),
        ("A BA", "ABA", 0),
        ("A ABA", "ABA", 0),
        ("B C A BA", "BCABA", 0),
        ("AB BA", "AB", 1),
        ("AB ABA", "AB", 1),
    ],
)
def test_a_write_without_an_id_is_joined_only_if_nothing_overtook_it(
    gateway, upstream, turns, expected, held
):
    task = gateway.task(write(), budget=BUDGET)
    *earlier, last = turns.split()
    for texts in earlier:
        task.turn(*map(put, texts))
    turn = task.turn(*map(put, last), wait=0 if held else 30)
    assert sent(upstream) == expected
    assert outcomes(turn).count("held") == held


def test_a_read_overtakes_nothing(gateway, upstream):
    task = gateway.task(read(), write())
    results = [task.call(tool, text="A") for tool in ("put", "get", "put")]
    assert "that has not happened" in results[2]["observation"]
    assert len(upstream.sent_to("/put")) == 1


def test_a_batch_overtakes_and_is_overtaken(gateway, upstream):
    task = gateway.task(write(**contract(batch={})), budget=BUDGET)
    batch = call("put_batch", items=[{"text": "A"}, {"text": "B"}])
    for made in (batch, batch, put("C"), batch, put("C")):
        assert outcomes(task.turn(made)) == ["ok"]
    assert sent(upstream) == "ABCABC"


@pytest.mark.parametrize("setting", [{"resend_window_s": 0}, {"idempotent": True}])
@pytest.mark.parametrize("meta", [None, {"progressToken": 1}])
def test_a_key_press_over_mcp_is_sent_every_time(gateway, upstream, setting, meta):
    gateway.publish(write(**setting), budget=BUDGET)
    for _ in range(15):
        reply = rpc(gateway.bot, "tools/call", name="put", arguments={"text": "<"}, meta=meta)
        assert "not sent again" not in text_of(reply)
    assert sent(upstream) == "<" * 15


def test_lint_suggests_no_window_for_a_tool_whose_repeats_were_not_sent(gateway):
    def findings():
        return console(gateway.governor).get("/lint/").text

    task = gateway.task(write("press"))
    for _ in range(3):
        task.turn(put("<", "press") | {"id": "the same"})
    assert "resend_window_s" not in findings()
    for _ in range(3):
        task.turn(put(">", "press"))
    assert "resend_window_s: 0" in findings()
    gateway.publish(write("press", resend_window_s=0))
    assert "resend_window_s" not in findings()


@pytest.mark.parametrize(
    ("call_id", "expected"),
    [
        *(
            (weak, "ABA")
            for weak in ("lamp:0", "call_0", "call12", "tool_call1", "functions.s3_put:0", "s3_put")
        ),
        *(
            (real, "AB")
            for real in (
                "call_12345",
                "toolu_01A09q90qw90lq917835lq9",
                "call_9f3a_0",
                "call_lvjetuq5",
            )
        ),
    ],
)
def test_an_id_that_models_hand_out_again_counts_as_none(gateway, upstream, call_id, expected):
    task = gateway.task(write("s3_put"))
    for text in "ABA":
        message = providers.message("openai", [(call_id, "s3_put", {"text": text})])
        assert task.turn(format="openai", message=message)["messages"][0]["tool_call_id"] == call_id
    assert sent(upstream) == expected


def test_a_framework_that_replays_real_ids_sends_each_write_once(gateway, upstream):
    task = gateway.task(write())
    for _ in range(2):
        for n, text in enumerate("ABA"):
            task.turn(put(text) | {"id": f"c{n}"})
    assert sent(upstream) == "ABA"


def test_an_unknown_write_is_joined_whatever_came_after_it(gateway, upstream):
    upstream.on("/put", HANG_UP, "done")
    task = gateway.task(write())
    assert [outcomes(task.turn(put(text)))[0] for text in "ABA"][2] == "OUTCOME_UNKNOWN"
    assert sent(upstream) == "AB"


def test_an_overtaken_write_that_is_still_held_is_a_possible_duplicate(gateway, browser, upstream):
    task = gateway.task(risky("put"))
    turns = [task.hold("put", text=text) for text in "ABA"]
    first, second, third = gateway.reviewer.queue()
    assert [entry["duplicate_of"] for entry in (second, third)] == [None, first["call"]]
    assert "may repeat an earlier call" in turns[2]["results"][0]["observation"]
    assert task.hold("put", text="A")["results"][0]["call"] == third["call"]

    ticked = [f"{entry['call']}:1" for entry in (first, second, third)]
    with console(gateway.reviewer) as client:
        answer = client.post("/approvals/decide", data={"ticked": ticked, "decision": "approve"})
    assert "never in bulk" in answer.text
    assert [outcome(task.result(turn)) for turn in turns[:2]] == ["ok", "ok"]

    page = browser.open(f"/approvals/?call={third['call']}", gateway.reviewer)
    expect(page.locator("#decision .cw-notice")).to_contain_text("It took effect.")
    expect(page.get_by_role("checkbox", name="Tick put")).to_be_disabled()
    gateway.reviewer.approve(third)
    assert outcome(task.result(turns[2])) == "ok"
    assert sent(upstream) == "ABA"


def test_an_answer_that_was_never_written_has_told_the_agent_nothing(gateway, upstream):
    task = gateway.task(write(resend_window_s=0))
    gate = upstream.stall("/put")
    task.turn(put("A"), wait=0)
    gate.set()
    eventually(lambda: gateway.auditor.events(task=task.id, kind="call.succeeded"))
    drop_answer(task, calls=[put("A")])
    assert task.turn(put("A"))["results"][0]["flags"] == ["replayed"]
    assert sent(upstream) == "A"


def test_a_write_that_ran_before_an_older_one_is_not_reported_as_still_done(gateway, upstream):
    task = gateway.task(write(), risky())
    held = task.hold(text="A")
    task.turn(put("B"))
    gateway.reviewer.approve(held)
    task.look(held)
    assert outcomes(task.turn(put("B"), wait=0)) == ["held"]
    assert sent(upstream) == "BA"


@pytest.mark.parametrize(("again", "entries"), [("BA", 2), ("ABA", 3)])
def test_held_writes_may_be_resent_in_any_order_but_each_only_once(gateway, again, entries):
    task = gateway.task(risky("put"))
    for texts in ("AB", again):
        task.turn(*map(put, texts), wait=0)
    assert len(gateway.reviewer.queue()) == entries
