"""A Redis that is frozen, silent, demoted or full is named, and the calls that waited then run."""

import pytest

from tests.support import health
from tests.support.clients import call, outcome
from tests.support.health import in_time
from tests.support.policies import write
from tests.support.processes import frozen
from tests.support.redis_server import Redis
from tests.support.sites import Site, submit
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def site():
    with Site() as shared:
        shared.stack.start()
        yield shared


@pytest.fixture
def task(site, upstream):
    site.to_redis.cut(only_silent=True)
    opened = health.open_task(site, upstream, write("late"))
    # This also leaves every process with connections that the fault can spoil.
    health.check_recovers(site, upstream)
    with site.showing_log():
        yield opened


def submit_write(task):
    return in_time(task.turn, call("late"), wait=0)


def check_recovers(site, upstream, task, turn):
    """Check that the site works again, and sends the write that it took during the fault."""
    health.wait_for_recovery(site)
    assert outcome(task.result(turn, health.PATIENCE_S)) == "ok"
    health.check_working(site, upstream)
    assert len(upstream.sent_to("/late")) == 1


def test_a_frozen_redis(site, task, upstream):
    with frozen(site.redis.process):
        turn = submit_write(task)
        health.wait_for_obstacle(site, "Redis", "not answer")
    check_recovers(site, upstream, task, turn)


def test_old_connections_that_go_silent_are_replaced(site, task, upstream):
    site.to_redis.silence()
    turn = submit_write(task)
    eventually(lambda: upstream.sent_to("/late") or "Redis" in health.obstacle(site))
    check_recovers(site, upstream, task, turn)


def test_a_redis_that_is_out_of_memory(site, task, upstream):
    site.redis.client.config_set("maxmemory", 1)
    try:
        turn = submit_write(task)
        health.wait_for_obstacle(site, "Redis", "full")
    finally:
        site.redis.client.config_set("maxmemory", 0)
    check_recovers(site, upstream, task, turn)


def test_a_redis_that_is_demoted_for_a_while_raises_an_alert(site, task, upstream):
    channel = {"name": "pager", "kind": "slack", "url": f"{upstream.url}/pager", "gather_s": 0}
    submit(site.console, "/admin/notifications/channel/add/", **channel, takes_alerts="on")

    def was_told(*words):
        texts = [request.json["text"] for request in upstream.sent_to("/pager")]
        return any(all(word in text for word in words) for text in texts)

    with Redis() as other:
        site.redis.follow(other)
        try:
            turn = submit_write(task)
            health.wait_for_obstacle(site, "Redis", "read-only")
            eventually(lambda: was_told("Redis", "read-only"), 90)
        finally:
            site.redis.promote()
    check_recovers(site, upstream, task, turn)
    eventually(lambda: was_told("Resolved", "Redis"))


def test_an_address_that_moves_to_a_new_primary(site, task, upstream):
    old, site.redis = site.redis, site.enter_context(Redis())
    site.redis.follow(old)
    site.redis.promote()
    # The old server keeps its connections, and answers reads on them.
    old.follow(site.redis)
    site.to_redis.to = site.redis.port
    check_recovers(site, upstream, task, submit_write(task))
