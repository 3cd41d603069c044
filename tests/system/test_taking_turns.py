"""One agent's backlog does not keep another agent's call waiting."""

import threading
import time

import pytest

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read
from tests.support.sites import Site
from tests.support.waiting import eventually

SEATS, BACKLOG = 6, 60


@pytest.fixture(scope="module")
def site():
    with Site(CALLWARDEN_WORKER_PROCESSES=str(SEATS)) as shared:
        shared.stack.start()
        yield shared


def pile_up(site, names):
    """Submit a backlog in several tasks, since it is agents that take turns and not tasks."""
    tasks = [site.bot.open() for _ in range(12)]
    calls = [call(names[n % len(names)], n=n) for n in range(BACKLOG)]
    return [(task, task.turn(*calls[n::12], wait=0)) for n, task in enumerate(tasks)]


def check_all_ran_once(backlog, upstream):
    assert [each for task, turn in backlog for each in outcomes(task.look(turn))] == [
        "ok"
    ] * BACKLOG
    assert len(upstream.requests) == BACKLOG + 1


@pytest.mark.parametrize(
    ("tools", "limit", "running"),
    [(6, {}, SEATS), (1, {"max_concurrency": 2}, 2), (1, {"calls_per_second": 5}, 1)],
    ids=["a full worker", "max_concurrency", "calls_per_second"],
)
def test_agents_take_turns_when_there_is_no_room(site, upstream, tools, limit, running):
    names, flowing = [f"get{n}" for n in range(tools)], threading.Event()
    for name in names:
        upstream.on(f"/{name}", lambda _: flowing.wait(120) and time.sleep(0.2))
    site.publish(upstream.url, *(read(name, timeout_s=120) for name in names), upstream=limit)
    other = site.other_bot.open()
    if "calls_per_second" in limit:
        flowing.set()
    try:
        backlog = pile_up(site, names)
        eventually(lambda: len(upstream.requests) >= running)
        turn = other.turn(call(names[0], n="other"), wait=0)
        ahead = len(upstream.requests)
    finally:
        flowing.set()
    assert outcome(other.result(turn)) == "ok"
    check_all_ran_once(backlog, upstream)
    place = [request.json["n"] for request in upstream.requests].index("other")
    # Served in the order of arrival, it would have come last.
    assert place - ahead < (BACKLOG - ahead) / 3


def test_a_tool_that_one_agent_has_filled_has_a_seat_for_another(site, upstream):
    answer = threading.Event()
    upstream.on("/get", lambda request: request.json["n"] == "other" or answer.wait(120))
    site.publish(upstream.url, read(timeout_s=120))
    try:
        backlog = pile_up(site, ["get"])
        eventually(lambda: len(upstream.requests) >= SEATS * 2 // 3)
        assert outcome(site.other_bot.open().call("get", n="other")) == "ok"
        assert len(upstream.requests) == SEATS * 2 // 3 + 1
    finally:
        answer.set()
    check_all_ran_once(backlog, upstream)
