"""Limits and rules on the target hold while agents, reviewers and publishes all act at once."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from orchestrator.models import OPEN, Call, LimitUse
from tests.support.clients import call
from tests.support.orders import VIP, WITHIN_REMAINDER, Orders, order_tools
from tests.support.policies import contract, limit
from tests.support.waiting import eventually

TASKS, ORDERS_EACH, MOST = 8, 3, 700
WHOLE = {"http": {"method": "POST", "path": "/refund"}}


@pytest.mark.parametrize(
    ("seed", "terms", "bound"),
    [
        (1, {"batch": {}}, {}),
        (2, {"batch": WHOLE}, {"max_concurrency": 2}),
        (3, {"batch": {}, "mode": "parallel-safe"}, {"calls_per_second": 100}),
    ],
)
def test_no_order_is_overdrawn_and_no_limit_is_passed(gateway, upstream, seed, terms, bound):
    orders, chance = Orders(upstream, TASKS * ORDERS_EACH), random.Random(seed)
    for order in chance.sample(list(orders.by_id.values()), 8):
        order["tier"] = "vip"
    name = f"mixed-{seed}"

    def publish(note):
        cap = limit(name, MOST, tools=["refund"], sum="args.amount", per="target.customer")
        gateway.publish(
            *order_tools(**contract(**terms)),
            rules=[WITHIN_REMAINDER, VIP],
            limits=[cap | {"message": note}],
            upstream=bound,
            budget={"calls": 999, "max_refusals": 999},
        )

    def work(number, task):
        own = random.Random(seed * 100 + number)

        def item():
            # No two tasks share an order, since only a limit guards against that race.
            order = number * ORDERS_EACH + own.randint(1, ORDERS_EACH)
            return {"order": order, "amount": own.randint(5, 45), "note": own.random()}

        for _ in range(10):
            kinds = [call("refund", **item()), call("refund_batch", items=[item(), item()])]
            calls = own.choices(kinds, k=own.randint(1, 2))
            mode = own.choice(["fail-fast", "partial-success"])
            turn = task.turn(*calls, wait=own.choice([0, 0, 1]), on_error=mode)
            if own.random() < 0.1:
                task.agent.post(f"/calls/{turn['results'][0]['call']}/cancel")

    def review():
        for entry in gateway.reviewer.queue():
            vote = chance.choice(["approve"] * 4 + ["reject"])
            assert gateway.reviewer.decide(entry, vote, entry["revision"]).status_code in (200, 409)

    publish("")
    tasks = [gateway.bot.open() for _ in range(TASKS)]
    calls = Call.objects.filter(task__in=[task.id for task in tasks])
    with ThreadPoolExecutor(TASKS) as threads:
        working = [threads.submit(work, *each) for each in enumerate(tasks)]

        def is_over():
            review()
            if chance.random() < 0.05:
                publish(str(chance.random()))
            return (
                all(each.done() for each in working) and not calls.filter(state__in=OPEN).exists()
            )

        eventually(is_over, 120)
        assert [each.result() for each in working] == [None] * TASKS

    refunded, counted = Counter(), Counter()
    for order in orders.by_id.values():
        assert order["left"] >= 0
        refunded[order["customer"]] += 100 - order["left"]
    for use in LimitUse.objects.filter(limit=name):
        counted[use.label] += use.amount
    assert counted == refunded
    assert MOST / 2 < max(refunded.values()) <= MOST
    assert {"", "POLICY_DENIED", "REJECTED"} <= set(calls.values_list("code", flat=True))
