"""An agent's limits on calls, writes and tasks hold over all of its tasks."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db.models import F

from orchestrator.models import AgentUsage
from tests.support.clients import call, outcome, outcomes, problem
from tests.support.policies import read, write


@pytest.fixture
def fresh_rates(stack):
    AgentUsage.objects.all().delete()


@pytest.mark.usefixtures("fresh_rates")
@pytest.mark.parametrize(
    ("limit", "tool", "window_s"),
    [("calls_per_minute", "get", 61), ("writes_per_day", "put", 87_000)],
)
def test_new_tasks_are_no_way_round_an_agents_rate(gateway, upstream, limit, tool, window_s):
    gateway.publish(read(), write(), agent={limit: 4})
    bot = gateway.bot
    with ThreadPoolExecutor(12) as threads:
        seen = list(threads.map(lambda _: outcome(bot.open().call(tool)), range(12)))
    assert seen.count("RATE_LIMITED") == 8
    assert len(upstream.requests) == 4
    assert outcome(gateway.agent("other-bot").open().call(tool)) == "ok"
    AgentUsage.objects.update(counts_until=F("counts_until") - timedelta(seconds=window_s))
    assert outcome(bot.open().call(tool)) == "ok"


@pytest.mark.usefixtures("fresh_rates")
def test_one_turn_over_the_rate_does_not_stop_the_task(gateway):
    task = gateway.task(read(), agent={"calls_per_minute": 2})
    assert outcomes(task.turn(*(call("get", n=n) for n in range(32))))[2:] == ["RATE_LIMITED"] * 30


@pytest.mark.usefixtures("fresh_rates")
def test_tasks_per_day(gateway):
    gateway.publish(agent={"tasks_per_day": 1})
    gateway.bot.open()
    assert "1 tasks in 24 hours" in problem(gateway.bot.post("/tasks", {"type": "support"}), 429)
