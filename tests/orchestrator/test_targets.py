"""Rules and limits read a call's target, which is looked up before the call is decided or sent."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.utils import timezone

from orchestrator.models import Call, LookUp, UpstreamState
from orchestrator.worker.capacity import BREAKER_FAILURES
from tests.support.clients import call, outcome, outcomes
from tests.support.mcp_upstreams import serve_legacy
from tests.support.orders import PREVIEW, VIP, WITHIN_REMAINDER, Orders, held, order_tools
from tests.support.policies import DESK, contract, limit, read, rule, schema, write
from tests.support.upstream import HANG_UP, Response, text
from tests.support.waiting import eventually

DENIED = "POLICY_DENIED"
WHOLE = {"http": {"method": "POST", "path": "/refund"}}


@pytest.fixture
def orders(upstream):
    return Orders(upstream)


def refund(order=1, amount=60, **more):
    return call("refund", order=order, amount=amount, **more)


def hold(task, *calls):
    return held(task, task.turn(*calls, wait=0))


def test_the_look_up_is_recorded_before_the_verdict_and_costs_no_budget(gateway, orders):
    orders.by_id[1]["address"] = "1 Mill Road"
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER])
    first, second = (task.call("refund", order=1, amount=n) for n in (60, 41))
    assert [outcome(first), outcome(second)] == ["ok", DENIED]
    assert orders.paths == ["/get", "/refund", "/get"]
    assert task.state()["budget"]["calls"]["used"] == 1
    events = gateway.auditor.events(call=first["call"])
    assert [event["kind"].removeprefix("call.") for event in events] == [
        *("undecided", "preview_started", "previewed", "queued", "started", "succeeded")
    ]
    assert events[2]["detail"]["target"] == {"left": 100}
    for verdict, result in (("allowed", first), ("refused", second)):
        [found] = gateway.auditor.calls(f"task:{task.id} was:{verdict}")
        assert (found["call"], found["arguments"]["order"]) == (result["call"], 1)
    assert "Mill Road" not in str(list(LookUp.objects.values()))


def test_no_look_up_is_made_for_a_call_that_is_refused_anyway_or_needs_none(gateway, orders):
    scopes = [{"role": "clerk", "scopes": ["write:*"]}]
    rules = [WITHIN_REMAINDER, rule("small", "args.amount < 1", tools=["refund"])]
    gateway.publish(*order_tools(), rules=rules, permissions=scopes)
    task = gateway.bot.open(user={"role": "clerk"})
    assert outcome(task.call("refund", order="x", amount=1)) == "INVALID_ARGUMENTS"
    assert outcome(task.call("refund", order=1, amount=0)) == DENIED
    assert outcome(gateway.bot.open().call("refund", order=1, amount=1)) == "PERMISSION_DENIED"
    assert orders.paths == []
    assert outcome(task.call("refund", order=1, amount=1)) == "ok"
    assert outcome(gateway.task(*order_tools()).call("refund", order=1, amount=1)) == "ok"
    assert orders.paths == ["/get", "/refund", "/refund"]


@pytest.mark.parametrize(
    ("answer", "retryable"),
    [
        (Response("hush: no such order", 404), False),
        (Response("hush", 503), True),
        (HANG_UP, True),
        (text("<html>hush</html>"), False),
        ({"hush": 1}, False),
        ({"left": "hush"}, False),
        ({"left": 100, "notes": "hush " * 60_000}, False),
        (Response(b'{"left": 1, "left": 100}'), False),
    ],
)
def test_a_target_that_cannot_be_read_refuses_the_call(gateway, upstream, answer, retryable):
    upstream.on("/get", answer)
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER])
    result = task.call("refund", order=1, amount=60)
    assert (outcome(result), result["error"]["retryable"]) == (DENIED, retryable)
    assert "hush" not in json.dumps(result)
    assert (upstream.sent_to("/refund"), task.state()["budget"]["calls"]["used"]) == ([], 0)


def test_rules_judge_the_target_as_it_came(gateway, upstream):
    owner = "ceo@example.com"
    upstream.on("/get", text(json.dumps({"owner": owner, "key": "ghp_" + "a1" * 18})))
    when = f'target.owner == "{owner}" && target.key.startsWith("ghp_")'
    tools = order_tools({"mask_personal_data": True})
    task = gateway.task(*tools, rules=[rule("boss", when, tools=["refund"], message="Not theirs.")])
    assert "Not theirs." in task.call("refund", order=1, amount=1)["observation"]
    assert "a1a1" not in json.dumps(gateway.auditor.events(task=task.id))


def blocks(value):
    return [{"type": "text", "text": json.dumps(value)}]


def read_by(gateway, reader, other, when):
    """Return a task whose refunds are previewed by a tool of another upstream."""
    reader = {"upstream": "other", "http": None, **reader}
    rules = [rule("r", when, tools=["refund"], message="Judged.")]
    document = gateway.document(*order_tools(reader), rules=rules)
    document["upstreams"].append({"name": "other", **other})
    return document


@pytest.mark.parametrize(
    ("result", "when"),
    [
        ({"content": blocks({"left": 5})}, "target.left == 5"),
        ({"content": blocks({"left": 5}), "structuredContent": {"left": 5}}, "target.left == 5"),
        ({"content": [], "structuredContent": {"result": '{"left": 5}'}}, "target.left == 5"),
        ({"content": [], "structuredContent": {"result": {"left": 5}}}, "target.left == 5"),
        (
            {"content": [], "structuredContent": {"result": {"left": 5}}},
            "target.left == target.result.left",
        ),
        ({"content": [], "structuredContent": {"result": [5]}}, "target.result[0] == 5"),
        ({"content": [], "structuredContent": {"result": "{}"}}, "has(target.result)"),
        ({"content": [], "structuredContent": {"content": "{}"}}, "has(target.content)"),
    ],
)
def test_an_mcp_tool_can_give_the_target(gateway, upstream, result, when):
    url = serve_legacy(upstream, lambda number: {"jsonrpc": "2.0", "id": number, "result": result})
    gateway.apply(read_by(gateway, {"mcp": {"name": "count"}}, {"kind": "mcp", "url": url}, when))
    assert "Judged." in gateway.bot.open().call("refund", order=1, amount=1)["observation"]


def test_a_python_tool_can_give_the_target(gateway, orders):
    reader = {"python": {"function": "divide"}, "input_schema": schema(amount={})}
    document = read_by(gateway, reader, {"kind": "python"}, "double(target.each) > 10.0")
    document["tools"][1]["preview"] = {"tool": "get", "arguments": {"amount": "amount"}}
    gateway.apply(document)
    results = [gateway.bot.open().call("refund", order=1, amount=n) for n in (20, 22)]
    assert outcomes({"results": results}) == ["ok", DENIED]
    assert "Judged." in results[1]["observation"]


@pytest.mark.parametrize("mode", ["sequential-only", "parallel-safe"])
def test_each_target_is_read_after_the_writes_before_it(gateway, orders, mode):
    task = gateway.task(*order_tools(**contract(mode=mode)), rules=[WITHIN_REMAINDER])
    turn = task.turn(refund(), refund(note=2), refund(amount=40), on_error="partial-success")
    assert outcomes(turn) == ["ok", DENIED, "ok"]
    assert orders.by_id[1]["left"] == 0


def test_a_target_waits_for_a_write_of_an_earlier_turn_to_another_tool(gateway, upstream, orders):
    gate = upstream.stall("/void")
    task = gateway.task(*order_tools(), write("void"), rules=[WITHIN_REMAINDER])
    task.turn(call("void"), wait=0)
    eventually(lambda: upstream.sent_to("/void"))
    turn = task.turn(refund(), wait=0)
    assert outcome(task.call("get", id=2)) == "ok"
    orders.by_id[1]["left"] = 0
    gate.set()
    assert outcome(task.result(turn)) == DENIED


def test_a_held_call_is_looked_up_again_and_does_not_hold_up_later_turns(gateway, orders):
    orders.by_id[1]["tier"] = "vip"
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER, VIP])
    first, second = hold(task, refund()), hold(task, refund(amount=50))
    assert outcome(task.call("refund", order=2, amount=1)) == "ok"
    assert [entry["preview"]["data"]["tier"] for entry in gateway.reviewer.queue()] == ["vip"] * 2
    assert orders.paths == ["/get"] * 3 + ["/refund"]
    gateway.reviewer.approve(first)
    gateway.reviewer.approve(second)
    assert [outcome(task.result(turn)) for turn in (first, second)] == ["ok", DENIED]
    assert orders.by_id[1]["left"] == 40


def test_nobody_is_asked_about_a_risky_call_that_its_target_rules_out(gateway, orders):
    task = gateway.task(*order_tools(risk="high"), rules=[WITHIN_REMAINDER, VIP])
    assert outcome(task.call("refund", order=1, amount=101)) == DENIED
    assert gateway.auditor.events(task=task.id, kind="call.held") == []
    turn = hold(task, refund())
    orders.by_id[1]["tier"] = "vip"
    gateway.reviewer.approve(turn)
    [again] = eventually(gateway.reviewer.queue)
    assert 'The rule "vip" requires approval.' in again["reasons"]
    gateway.reviewer.approve(turn, revision=2)
    assert outcome(task.result(turn)) == "ok"


def test_a_watched_field_and_a_rule_share_one_look_up(gateway, orders):
    tools = order_tools(risk="high", preview=PREVIEW | {"watch": ["customer"]})
    task = gateway.task(*tools, rules=[WITHIN_REMAINDER])
    turn = hold(task, refund())
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == "ok"
    assert orders.paths == ["/get", "/get", "/refund"]


def test_an_edit_to_another_target_is_judged_by_that_one(gateway, orders):
    orders.by_id[2]["left"] = 5
    task = gateway.task(*order_tools(risk="high"), rules=[WITHIN_REMAINDER])
    turn = hold(task, refund())
    gateway.reviewer.approve(turn, arguments={"order": 2})
    assert outcome(task.result(turn)) == DENIED
    assert "/refund" not in orders.paths


def test_a_rule_that_is_published_while_a_call_waits_gets_its_target(gateway, orders):
    task = gateway.task(*order_tools(risk="high"))
    turn = task.hold("refund", order=1, amount=101)
    gateway.publish(*order_tools(risk="high"), rules=[WITHIN_REMAINDER])
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == DENIED


@pytest.mark.parametrize(("rules", "expected"), [([], "ok"), ([VIP | {"effect": "deny"}], DENIED)])
def test_a_publish_during_the_look_up_decides(gateway, upstream, orders, rules, expected):
    gate = upstream.stall("/get", {"left": 0, "tier": "vip"})
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER])
    turn = task.turn(refund(), wait=0)
    eventually(lambda: upstream.requests)
    gateway.publish(*order_tools(), rules=rules)
    gate.set()
    result = task.result(turn)
    assert outcome(result) == expected
    assert "remainder" not in result["observation"]


def test_a_grant_covers_a_call_that_is_held_after_its_look_up(gateway, orders):
    task = gateway.task(
        *order_tools(risk="high", route="desk"), rules=[WITHIN_REMAINDER], routes=[DESK]
    )
    turn = hold(task, refund())
    gateway.reviewer.grant(turn, amount={"max": 100})
    assert outcome(task.result(turn)) == "ok"
    results = [task.call("refund", order=1, amount=n) for n in (30, 11)]
    assert (outcomes({"results": results}), results[0]["flags"]) == (["ok", DENIED], ["granted"])


@pytest.mark.parametrize("batch", [{}, WHOLE])
def test_one_approval_covers_a_batch_whose_items_are_all_looked_up_first(gateway, orders, batch):
    orders.by_id[2]["tier"] = orders.by_id[4]["tier"] = "vip"
    tools = order_tools(**contract(batch=batch))
    task = gateway.task(*tools, rules=[WITHIN_REMAINDER, VIP], upstream={"max_concurrency": 2})
    turn = hold(task, call("refund_batch", items=[{"order": n, "amount": 9} for n in range(1, 6)]))
    assert orders.paths == ["/get"] * 5
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == "ok"
    assert orders.paths.count("/get") == 10
    assert [orders.by_id[n]["left"] for n in range(1, 7)] == [91] * 5 + [100]
    assert orders.upstream.most_at_once() <= 2


@pytest.mark.parametrize("batch", [{}, WHOLE])
def test_a_fail_fast_batch_sends_nothing_if_a_target_rules_out_an_item(gateway, orders, batch):
    task = gateway.task(*order_tools(**contract(batch=batch)), rules=[WITHIN_REMAINDER])
    items = [{"order": 1, "amount": 5}, {"order": 2, "amount": 101}]
    assert outcome(task.call("refund_batch", items=items)) == DENIED
    assert "/refund" not in orders.paths


@pytest.mark.parametrize("batch", [{}, WHOLE])
def test_two_items_cannot_both_spend_one_remainder(gateway, orders, batch):
    task = gateway.task(*order_tools(**contract(batch=batch)), rules=[WITHIN_REMAINDER])
    items = [{"order": 1, "amount": 60}, {"order": 1.0, "amount": 50}, {"order": 2, "amount": 1}]
    [result] = task.turn(call("refund_batch", items=items), on_error="partial-success")["results"]
    assert outcomes(result["data"]) == ["ok", DENIED, "ok"]
    assert orders.by_id[1]["left"] == 40


def test_a_read_can_be_ruled_by_its_own_result(gateway, orders):
    orders.by_id[2]["tier"] = "vip"
    reader = {"preview": {"tool": "get", "arguments": {"id": "id"}}} | contract(batch={})
    task = gateway.task(*order_tools(reader), rules=[VIP | {"tools": ["get"], "effect": "deny"}])
    [result] = task.turn(call("get_batch", items=[{"id": n} for n in (1, 2, 3)]))["results"]
    assert outcomes(result["data"]) == ["ok", DENIED, "ok"]
    assert "vip" not in json.dumps(result).replace('rule \\"vip', "")


def test_a_limit_goes_by_the_targets_customer_whatever_the_order(gateway, orders):
    cap = limit("by-customer", 100, tools=["refund"], sum="args.amount", per="target.customer")
    gateway.publish(*order_tools(), limits=[cap])
    results = [gateway.bot.open().call("refund", order=n, amount=60) for n in (1, 2, 3)]
    assert outcomes({"results": results}) == ["ok", "ok", "BUDGET_EXHAUSTED"]
    assert "customer-1" not in json.dumps(results)


@pytest.mark.parametrize("bound", [{"max_concurrency": 1}, {"calls_per_second": 20}])
def test_look_ups_wait_for_room_at_their_upstream(gateway, upstream, orders, bound):
    gateway.publish(*order_tools({"timeout_s": 2}), rules=[WITHIN_REMAINDER], upstream=bound)
    tasks = [gateway.bot.open() for _ in range(30)]
    with ThreadPoolExecutor(30) as threads:
        results = list(threads.map(lambda task: task.call("refund", order=1, amount=1), tasks))
    assert outcomes({"results": results}) == ["ok"] * 30
    assert upstream.most_at_once() <= bound.get("max_concurrency", 30)


def test_a_shadow_rule_records_its_verdict_and_its_failed_look_up_refuses_nothing(gateway, orders):
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER | {"shadow": True}])
    orders.upstream.on("/refund", "refunded")
    results = [task.call("refund", order=o, amount=n) for o, n in [(1, 1), (1, 101), (99, 1)]]
    assert outcomes({"results": results}) == ["ok"] * 3
    noted = gateway.auditor.events(task=task.id, kind="call.shadowed")
    assert [event["call"] for event in noted] == [result["call"] for result in results[1:]]


def test_a_shadow_rule_does_not_delay_a_hold(gateway, orders):
    task = gateway.task(*order_tools(risk="high"), rules=[WITHIN_REMAINDER | {"shadow": True}])
    turn = task.turn(refund(amount=101), refund(2), wait=0)
    assert outcomes(turn) == ["held", "held"]
    eventually(lambda: gateway.auditor.events(task=task.id, kind="call.shadowed"))


def test_a_look_up_whose_worker_died_is_made_again(gateway, upstream, orders):
    upstream.stall("/get")
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER])
    turn = task.turn(refund(), wait=0)
    eventually(lambda: upstream.requests)
    upstream.on("/get", orders.by_id[1])
    gateway.kill_worker()
    LookUp.objects.filter(call__task=task.id).update(
        busy_until=Call.objects.get(task=task.id).created_at
    )
    assert outcome(task.result(turn)) == "ok"
    assert orders.paths == ["/get", "/get", "/refund"]


def test_a_reading_that_began_before_an_earlier_write_ended_sends_nothing(
    gateway, upstream, orders
):
    task = gateway.task(*order_tools(risk="high"), write("void"), rules=[WITHIN_REMAINDER])
    turn, void = hold(task, refund()), upstream.stall("/void")
    other = task.turn(call("void"), wait=0)
    eventually(lambda: upstream.sent_to("/void"))
    early, late = threading.Event(), threading.Event()
    upstream.on(
        "/get", lambda _: early.wait(60) and {"left": 100}, lambda _: late.wait(60) and {"left": 0}
    )
    gateway.reviewer.approve(turn, arguments={"order": 2})
    eventually(lambda: len(upstream.sent_to("/get")) == 2)
    void.set()
    assert outcome(task.result(other)) == "ok"
    eventually(lambda: len(upstream.sent_to("/get")) == 3)
    early.set()
    eventually(lambda: len(gateway.auditor.events(task=task.id, kind="call.previewed")) == 2)
    late.set()
    assert outcome(task.result(turn)) == DENIED
    assert "/refund" not in orders.paths


def test_no_write_of_the_task_lands_between_a_reading_and_its_call(gateway, upstream, orders):
    gate, void = (
        upstream.stall("/get", {"left": 100}),
        write("void", **contract(mode="parallel-safe")),
    )
    task = gateway.task(*order_tools(), void, read("other"), rules=[WITHIN_REMAINDER])
    task.turn(refund(), wait=0)
    eventually(lambda: upstream.requests)
    later = task.turn(call("void"), wait=0)
    assert outcome(task.call("other")) == "ok"
    gate.set()
    assert outcome(task.result(later)) == "ok"
    assert orders.paths == ["/get", "/other", "/refund", "/void"]


@pytest.mark.parametrize(
    "refused", [refund(2, 101), call("refund_batch", items=[{"order": 2, "amount": 101}])]
)
def test_a_refusal_for_its_target_does_not_turn_a_resend_into_a_new_write(gateway, orders, refused):
    task = gateway.task(*order_tools(**contract(batch={})), rules=[WITHIN_REMAINDER])
    turns = [task.turn(each) for each in (refund(amount=10), refused, refund(amount=10))]
    assert [outcomes(turn) for turn in turns] == [["ok"], [DENIED], ["ok"]]
    assert orders.by_id[1]["left"] == 90


def test_an_approval_does_not_cover_a_larger_amount_under_a_limit(gateway, orders):
    cap = limit("by-target", 50, tools=["refund"], sum="target.left", effect="require_approval")
    task = gateway.task(*order_tools(), limits=[cap])
    turn = hold(task, refund())
    orders.by_id[1]["left"] = 50_000
    gateway.reviewer.approve(turn)
    [again] = eventually(gateway.reviewer.queue)
    assert (again["revision"], again["limits"][0]["amount"]) == (2, "50000")
    assert "50000" not in json.dumps(task.look(turn, wait=0)["results"][0]["observation"])
    assert "/refund" not in orders.paths


def test_a_shadow_rules_look_ups_do_not_open_the_breaker(gateway, upstream, orders):
    gate = upstream.stall("/refund")
    upstream.on("/get", Response("down", 503))
    gateway.publish(*order_tools(), rules=[WITHIN_REMAINDER | {"shadow": True}])
    for number in range(1, 8):
        gateway.bot.open().turn(refund(), wait=0)
        eventually(lambda sent=number: len(upstream.sent_to("/refund")) == sent, 10)
    gate.set()


def test_good_look_ups_do_not_keep_the_breaker_shut_for_failing_writes(gateway, upstream, orders):
    upstream.on("/refund", Response("down", 503))
    gateway.publish(*order_tools(), rules=[WITHIN_REMAINDER])
    for _ in range(BREAKER_FAILURES):
        gateway.bot.open().call("refund", order=1, amount=1)
    state = UpstreamState.objects.filter(key__endswith=upstream.url)
    assert state.get().open_until
    upstream.on("/refund", orders.refund)
    state.update(open_until=timezone.now())
    assert outcome(gateway.bot.open().call("refund", order=1, amount=1)) == "ok"


def test_a_call_follows_its_look_up_however_slow_the_rate(gateway, orders):
    slow = {"calls_per_second": 0.16}
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER], upstream=slow)
    assert outcome(task.call("refund", order=1, amount=1)) == "ok"
    assert orders.paths == ["/get", "/refund"]


def test_a_batchs_first_item_is_not_sent_on_a_reading_that_aged_meanwhile(
    gateway, upstream, orders
):
    gate = threading.Event()
    upstream.on(
        "/get", lambda r: (r.json["id"] == 1 or gate.wait(60)) and orders.by_id[r.json["id"]]
    )
    task = gateway.task(*order_tools(**contract(batch={})), rules=[WITHIN_REMAINDER])
    turn = task.turn(
        call("refund_batch", items=[{"order": n, "amount": 9} for n in (1, 2)]), wait=0
    )
    first = LookUp.objects.filter(call__task=task.id, read_at__isnull=False)
    eventually(lambda: first.update(read_at=timezone.now() - timedelta(seconds=31)))
    orders.by_id[1]["left"] = 0
    gate.set()
    assert outcome(task.result(turn)) == DENIED
    assert "/refund" not in orders.paths


def test_items_that_are_all_refused_after_approval_cost_one_more_round(gateway, orders):
    task = gateway.task(
        *order_tools(risk="high", **contract(batch=WHOLE)), rules=[WITHIN_REMAINDER]
    )
    batch = call("refund_batch", items=[{"order": n, "amount": 9} for n in orders.by_id])
    turn = held(task, task.turn(batch, on_error="partial-success", wait=0))
    for order in orders.by_id.values():
        order["left"] = 0
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == DENIED
    assert orders.paths == ["/get"] * 20


def test_no_item_of_a_parallel_batch_runs_while_the_batch_is_held(gateway, orders):
    orders.by_id[2]["tier"] = "vip"
    preview = {"tool": "get", "arguments": {"id": "id"}}
    export = read("export", input_schema=schema(id={}), preview=preview, **contract(batch={}))
    task = gateway.task(*order_tools(), export, rules=[VIP | {"tools": ["export"]}])
    turn = hold(task, call("export_batch", items=[{"id": n} for n in (1, 2, 3, 4)]))
    assert not Call.objects.filter(task=task.id, dispatched_at__isnull=False).exists()
    gateway.reviewer.reject(turn)
    assert outcome(task.result(turn)) == "REJECTED"
    assert "/export" not in orders.paths
