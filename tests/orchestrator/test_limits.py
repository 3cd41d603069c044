"""A limit caps a total over all tasks and agents."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db.models import F
from django.urls import reverse

from governance.erasure import erase
from orchestrator.lifecycle.limit_ledger import delete_old_uses
from orchestrator.models import LimitUse
from tests.support.browser import console, page_text
from tests.support.clients import call, ok, outcome, outcomes, problem
from tests.support.gateway import ACTOR
from tests.support.policies import DESK, PAY, contract, limit, rule
from tests.support.upstream import HANG_UP, Response

OVER = "BUDGET_EXHAUSTED"
BIG = rule("big", "args.amount > 150", "require_approval")


@pytest.fixture(autouse=True)
def no_earlier_limit(gateway):
    gateway.publish(PAY)


def cap(most=300, **more):
    return limit("cap", most, **{"sum": "args.amount", "per": "args.to", **more})


def pay(gateway, amount, to="ann", **task):
    return outcome(gateway.bot.open(**task).call("pay", amount=amount, to=to))


def hold(gateway, amount):
    task = gateway.bot.open()
    return task, task.hold("pay", amount=amount, to="ann")


def paid(upstream):
    return [request.json["amount"] for request in upstream.sent_to("/pay")]


def age(**span):
    sent = LimitUse.objects.exclude(counts_from=LimitUse.NOT_ENDED)
    sent.update(counts_from=F("counts_from") - timedelta(**span))


def test_a_total_spans_tasks_and_agents_and_each_key_has_its_own(gateway, upstream):
    gateway.publish(PAY, limits=[cap()])
    other = gateway.agent("other-bot").open()
    assert outcome(other.call("pay", amount=200, to="ann")) == "ok"
    tried = [pay(gateway, 101), pay(gateway, 101, "bob"), pay(gateway, -500), pay(gateway, 101)]
    assert [*tried, pay(gateway, 100), pay(gateway, 0.01)] == [OVER, "ok", "ok", OVER, "ok", OVER]
    assert paid(upstream) == [200, 101, -500, 100]
    assert len(gateway.governor.calls("limit:cap args.amount=101")) >= 2


def test_a_limit_does_not_mark_its_task_as_exhausted(gateway):
    task = gateway.task(PAY, limits=[cap(0)])
    assert outcome(task.call("pay", amount=1, to="ann")) == OVER
    assert gateway.auditor.events(task=task.id, kind="task.exhausted") == []


def test_the_calls_of_a_turn_and_the_items_of_a_batch_see_each_other(gateway, upstream):
    task = gateway.task(PAY | contract(batch={}), limits=[limit("three", 3)])
    items = call("pay_batch", items=[{"amount": 1}, {"amount": 2}])
    turn = task.turn(
        items, call("pay", amount=3), call("pay", amount=4), on_error="partial-success"
    )
    assert outcomes(turn) == ["ok", "ok", OVER]
    assert paid(upstream) == [1, 2, 3]


@pytest.mark.parametrize("ending", ["reject", "close", "expire", "deny"])
def test_room_is_reserved_while_a_call_waits_and_comes_back_if_it_is_not_sent(gateway, ending):
    gateway.publish(PAY, limits=[cap()], rules=[BIG])
    task, turn = hold(gateway, 250)
    assert pay(gateway, 100) == OVER
    if ending == "reject":
        gateway.reviewer.reject(turn)
    elif ending == "close":
        task.close()
    elif ending == "expire":
        gateway.pass_deadline(turn["results"][0]["call"])
    else:
        gateway.publish(PAY, limits=[cap()], rules=[BIG | {"effect": "deny"}])
        gateway.reviewer.approve(turn)
    assert task.result(turn)["status"] == "error"
    assert [pay(gateway, 150), pay(gateway, 150), pay(gateway, 1)] == ["ok", "ok", OVER]


def test_a_call_that_could_not_connect_gives_its_room_back(gateway):
    gateway.publish(PAY, limits=[cap()], upstream={"url": "http://127.0.0.1:9/limits"})
    assert pay(gateway, 300) == "UNAVAILABLE"
    gateway.publish(PAY, limits=[cap()])
    assert pay(gateway, 300) == "ok"


@pytest.mark.parametrize(
    ("answer", "code"), [(HANG_UP, "OUTCOME_UNKNOWN"), (Response("no", 400), "TOOL_ERROR")]
)
def test_a_call_that_was_sent_stays_counted(gateway, upstream, answer, code):
    upstream.on("/pay", answer, "done")
    result = gateway.task(PAY, limits=[cap()]).call("pay", amount=300, to="ann")
    assert (outcome(result), pay(gateway, 1)) == (code, OVER)
    if answer is HANG_UP:
        ok(
            gateway.reviewer.post(
                f"/outcomes/{result['call']}/settlement", {"effect": "done", "note": "Seen."}
            )
        )
        assert pay(gateway, 1) == OVER


def test_the_window_slides_past_sent_calls_and_never_past_waiting_ones(gateway):
    gateway.publish(PAY, limits=[cap()], rules=[BIG])
    assert pay(gateway, 100) == "ok"
    task, turn = hold(gateway, 200)
    age(minutes=59)
    assert pay(gateway, 1) == OVER
    age(minutes=2)
    assert [pay(gateway, 101), pay(gateway, 50)] == [OVER, "ok"]
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == "ok"
    age(minutes=59)
    assert pay(gateway, 51) == OVER


def test_an_edit_keeps_the_totals_unless_it_changes_what_is_counted(gateway):
    assert pay(gateway, 300) == "ok"
    gateway.publish(PAY, limits=[cap()])
    assert pay(gateway, 300) == "ok"
    age(hours=2)
    gateway.publish(PAY, limits=[cap(310, window_s=86_400, tools=["pay"], message="No.")])
    assert [pay(gateway, 11), pay(gateway, 10)] == [OVER, "ok"]
    for limits in ([cap(per="[args.to]")], [cap()], [], [cap()]):
        gateway.publish(PAY, limits=limits)
        assert pay(gateway, 300) == "ok"


def test_a_call_that_waited_is_checked_against_a_limit_that_came_meanwhile(gateway, upstream):
    whole = PAY | contract(batch={"http": {"method": "POST", "path": "/pay"}})
    task = gateway.task(whole, rules=[BIG])
    turn = task.hold(
        "pay_batch", items=[{"amount": 200, "to": "ann"}, {"amount": 160, "to": "ann"}]
    )
    gateway.publish(whole, rules=[BIG], limits=[cap()])
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == OVER
    assert upstream.requests == []
    assert pay(gateway, 150) == "ok"


def test_a_lowered_limit_stops_a_call_that_had_room(gateway):
    gateway.publish(PAY, limits=[cap()], rules=[BIG])
    task, turn = hold(gateway, 200)
    assert pay(gateway, 100) == "ok"
    gateway.publish(PAY, limits=[cap(250)], rules=[BIG])
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == OVER


def test_a_reviewers_edit_moves_the_reservation(gateway):
    gateway.publish(PAY, limits=[cap()], rules=[BIG])
    task, turn = hold(gateway, 250)
    assert OVER in problem(gateway.reviewer.decide(turn, "approve", arguments={"amount": 301}), 422)
    gateway.reviewer.approve(turn, arguments={"amount": 290, "to": "bob"})
    assert outcome(task.result(turn)) == "ok"
    assert [pay(gateway, 150), pay(gateway, 150), pay(gateway, 11, "bob")] == ["ok", "ok", OVER]


def test_a_limit_that_holds_shows_the_total_and_votes_are_not_bound_to_it(gateway, upstream):
    asks = cap(effect="require_approval", route="desk")
    gateway.publish(PAY, limits=[asks], rules=[BIG], routes=[DESK])
    (early, within), (late, over), (_, further) = (hold(gateway, n) for n in (200, 140, 5))
    entries = gateway.reviewer.queue()
    assert [entry["reasons"] for entry in entries[1:]] == [
        ['The limit "cap" has no room for it.']
    ] * 2
    assert entries[1]["limits"] == [
        {
            "name": "cap",
            "key": "ann",
            "total": "345",
            "amount": "140",
            "max": "300",
            "window_s": 3600,
        }
    ]
    shown = page_text(console(gateway.reviewer).get(f"/approvals/{entries[1]['call']}"))
    assert "345 of 300 for ann over the limit This call adds 140. Other calls that" in shown
    ticked = {"ticked": [f"{entry['call']}:1" for entry in entries]}
    shown = page_text(console(gateway.reviewer).post(reverse("compare-ticked"), data=ticked))
    assert shown.count("cap stands at 345 of 300") == 2
    terms = {"calls": 1, "seconds": 60}
    assert "cannot settle" in problem(gateway.reviewer.decide(over, "approve", grant=terms), 422)
    gateway.reviewer.approve(within)
    assert outcome(early.result(within)) == "ok"
    gateway.reviewer.reject(further)
    age(hours=2)
    gateway.reviewer.approve(over)
    assert outcome(late.result(over)) == "ok"
    assert paid(upstream) == [200, 140]


def test_turns_that_take_two_limits_in_either_order_do_not_deadlock(gateway, upstream):
    tools = [PAY | {"name": name} for name in "ab"]
    gateway.publish(*tools, limits=[limit(name, 10, tools=[name]) for name in "ab"])

    def run(number):
        calls = [call(name, amount=1) for name in ("ab", "ba")[number % 2]]
        return outcomes(gateway.bot.open().turn(*calls, on_error="partial-success"))

    gateway.bot.open()
    with ThreadPoolExecutor(16) as threads:
        assert (
            sorted(o for each in threads.map(run, range(16)) for o in each)
            == [OVER] * 12 + ["ok"] * 20
        )
    assert len(upstream.requests) == 20


def test_staff_see_who_is_near_and_erasure_hides_the_key_but_makes_no_room(gateway):
    gateway.publish(PAY, limits=[cap()])
    user = {"id": "limited-user"}
    assert [pay(gateway, 270, "<b>ann</b>", user=user), pay(gateway, 30, "bob")] == ["ok", "ok"]
    shown = page_text(console(gateway.auditor).get("/limits/"))
    assert "cap 1 at 80% or more" in shown
    assert "when it was published" in shown
    assert shown.index("<b>ann</b> 270 of 300") < shown.index("bob 30 of 300")
    assert "ann" not in page_text(console(gateway.auditor).get("/limits/?q=BOB")).split("Used")[1]
    assert "1 total near a limit" in page_text(console(gateway.governor).get("/"))
    erase(user["id"], actor=ACTOR)
    assert "(blank or erased) 270 of 300" in page_text(console(gateway.auditor).get("/limits/"))
    assert pay(gateway, 31, "<b>ann</b>") == OVER


def test_old_uses_go_once_no_window_needs_them(gateway):
    gateway.publish(PAY, limits=[cap(), cap(window_s=200 * 86_400) | {"name": "long"}])
    assert pay(gateway, 300) == "ok"
    age(days=100)
    delete_old_uses()
    assert list(LimitUse.objects.values_list("limit", flat=True)) == ["long"]
    assert pay(gateway, 1) == OVER
