"""A database that is frozen, silent, read-only or full gets a 503, and no restart is needed."""

import secrets
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest

from tests.ports import free_port
from tests.support import health
from tests.support.clients import call, outcome, problem
from tests.support.health import in_time
from tests.support.policies import write
from tests.support.postgres_server import Standby
from tests.support.processes import frozen
from tests.support.sdk_process import is_listening
from tests.support.sites import Site
from tests.support.small_disk import filled, small_disk
from tests.support.waiting import eventually

SLOW = write("slow", timeout_s=600)


@pytest.fixture(scope="module")
def site():
    with Site() as shared:
        shared.stack.start()
        yield shared


@pytest.fixture
def task(site, upstream):
    site.to_postgres.cut(only_silent=True)
    opened = health.open_task(site, upstream, SLOW)
    # This also leaves every process with connections that the fault can spoil.
    health.check_recovers(site, upstream)
    with site.showing_log():
        yield opened


def put(task, **arguments):
    return in_time(task.agent.post, task.turns, {"calls": [call("put", **arguments)]}, wait=0)


def start_slow_write(task, upstream):
    """Return the turn of a write that has reached the upstream, and the event that answers it."""
    answer, turn = upstream.stall("/slow"), task.turn(call("slow"), wait=0)
    eventually(lambda: upstream.sent_to("/slow"))
    return turn, answer


def test_a_frozen_database(site, task, upstream):
    console, (turn, answer) = site.console, start_slow_write(task, upstream)
    with ThreadPoolExecutor(25) as threads, frozen(site.postgres.process):
        answer.set()
        page = threads.submit(console.get, "/")
        refusals = [threads.submit(put, task, n=n) for n in range(24)]
        health.wait_for_obstacle(site, "database", "not answer")
        for refusal in refusals:
            assert "database" in problem(refusal.result(), 503)
        assert page.result().status_code == 503
    health.check_recovers(site, upstream)
    assert console.get("/").status_code == 200
    # The worker kept the upstream's answer until it could be stored.
    eventually(lambda: outcome(task.result(turn)) == "ok")
    assert len(upstream.sent_to("/slow")) == 1


def test_a_page_does_not_wait_for_a_database_that_refuses_connections(site, task, upstream):
    console = site.console
    site.postgres.crash()
    try:
        # Waiting out its deadline would take the page 30 seconds.
        page = in_time(console.get, "/", within_s=20)
    finally:
        site.postgres.start()
    assert (page.status_code, "The database is unavailable." in page.text) == (503, True)
    health.check_recovers(site, upstream)


def test_old_connections_that_go_silent_are_replaced(site, task, upstream):
    turn, answer = start_slow_write(task, upstream)
    site.to_postgres.silence()
    answer.set()
    with ThreadPoolExecutor(8) as threads:
        responses = list(threads.map(lambda n: put(task, n=n), range(8)))
    assert {response.status_code for response in responses} <= {200, 503}
    health.check_recovers(site, upstream)
    eventually(lambda: outcome(task.result(turn)) == "ok")
    assert len(upstream.sent_to("/slow")) == 1


def check_refuses_as_read_only(site, task):
    health.wait_for_obstacle(site, "database", "read-only")
    for n in range(12):
        assert "database" in problem(put(task, refused=n), 503)


def check_nothing_refused_was_sent(upstream):
    assert [request.json for request in upstream.requests if "refused" in request.json] == []


def test_a_database_that_is_read_only_for_a_while(site, task, upstream):
    # A session reads this when it starts, so it stays read-only after the setting is gone.
    site.postgres.run("ALTER DATABASE callwarden SET default_transaction_read_only = on")
    try:
        site.to_postgres.cut()
        check_refuses_as_read_only(site, task)
    finally:
        site.postgres.run("ALTER DATABASE callwarden RESET default_transaction_read_only")
    health.check_recovers(site, upstream)
    check_nothing_refused_was_sent(upstream)


def test_an_address_that_leads_to_a_standby_for_a_while(site, task, upstream):
    with Standby(site.postgres) as standby:
        site.to_postgres.to = standby.port
        try:
            site.to_postgres.cut()
            check_refuses_as_read_only(site, task)
        finally:
            site.to_postgres.to = site.postgres.port
        # The standby still runs, and keeps the connections that it has.
        health.check_recovers(site, upstream)
    check_nothing_refused_was_sent(upstream)


def test_a_url_that_lists_only_standbys_is_called_read_only(site):
    with Standby(site.postgres) as standby:
        hosts = f"host=127.0.0.1,127.0.0.1&port={standby.port},{standby.port}"
        url = standby.url().replace(f"127.0.0.1:{standby.port}", "")
        url += f"?{hosts}&target_session_attrs=read-write"
        port = free_port()
        with site.running("web", "--port", str(port), DATABASE_URL=url):
            eventually(lambda: is_listening(port))
            answer = httpx2.get(f"http://127.0.0.1:{port}/readyz", trust_env=False, timeout=45)
    assert problem(answer, 503) == "The database is read-only."


def test_a_change_that_the_synchronous_standby_lacks_is_shown_to_nobody(upstream):
    with Site() as site:
        site.stack.cli("migrate")
        with site.serving() as web, Standby(site.postgres) as standby:
            eventually(lambda: is_listening(site.stack.port))
            standby.make_synchronous()
            task = site.task(upstream.url, write())
            turn = task.turn(call("put"), wait=0)
            standby.crash()
            problem(task.agent.post(f"/calls/{turn['results'][0]['call']}/cancel"), 503)
            # A failover would lose the cancellation, and the write would then be sent.
            assert outcome(task.result(turn, 4)) == "queued"
            health.wait_for_obstacle(site, "synchronous standby")
            eventually(lambda: "waiting for its synchronous standby" in web.output)
            standby.start()
            eventually(lambda: outcome(task.result(turn, 0)) == "CANCELLED")
            health.wait_for_obstacle(site, "No worker")


def test_a_full_disk(upstream):
    with small_disk(megabytes=128) as disk, Site(disk=disk) as site:
        site.stack.start()
        task = health.open_task(site, upstream)
        health.check_working(site, upstream)
        with filled(disk):
            # The tables' last pages have some room left, and random text cannot be compressed.
            refusal = eventually(
                lambda: (sent := put(task, n=secrets.token_hex(20_000))).is_error and sent
            )
            assert "database" in problem(refusal, 503)
            health.wait_for_obstacle(site, "database", "full")
        health.check_recovers(site, upstream)
        numbers = [request.json["n"] for request in upstream.sent_to("/put")]
        assert len(numbers) == len(set(numbers))
        site.stack.cli("audit", "verify")
