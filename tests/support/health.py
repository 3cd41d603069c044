"""These checks tell, from outside, whether a site works and what it says when it does not."""

import itertools
import re
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.clients import call, outcome, outcomes, problem
from tests.support.policies import read, risky, write
from tests.support.waiting import eventually

# This tells "answers" from "hangs". It is several times any deadline of the gateway's own.
PATIENCE_S = 45
# `check_working` needs these in the policy.
TOOLS = (read(), write(), risky(), risky("lapse", route="brief"))
ROUTES = [{"name": "brief", "expires_s": 2}]

_numbers = itertools.count(1_000_000)


def open_task(site, upstream, /, *tools, **more):
    """Open a task under a policy that has these tools, and those of `check_working`."""
    return site.task(upstream.url, *TOOLS, *tools, routes=ROUTES, **more)


def in_time(action, *arguments, within_s=PATIENCE_S, **options):
    started = time.monotonic()
    result = action(*arguments, **options)
    assert time.monotonic() - started < within_s
    return result


def is_healthy(site):
    return site.stack.http.get("/healthz", timeout=PATIENCE_S).status_code == 200


def obstacle(site):
    """Return why `/readyz` says that calls cannot run, or a blank if it says that they can."""
    response = site.stack.http.get("/readyz", timeout=PATIENCE_S)
    return "" if response.status_code == 200 else problem(response, 503)


def wait_for_obstacle(site, *words):
    """Wait until `/readyz` fails with all of these words, while `/healthz` goes on answering."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        said = obstacle(site)
        assert is_healthy(site)
        if all(word in said for word in words):
            return
        assert time.monotonic() < deadline, f"/readyz does not name {words}. It says {said!r}."
        time.sleep(0.2)


def is_sealed(site):
    metrics = site.stack.http.get("/metrics", headers={"Authorization": f"Bearer {site.staff.key}"})
    assert metrics.status_code == 200, metrics.text
    return float(re.search(r"^callwarden_seal_lag_seconds (.*)", metrics.text, re.M)[1]) == 0


def wait_for_recovery(site):
    """Wait until the site is ready, and a crowd of requests meets no broken connection."""

    def answers(_):
        return site.staff.get("/approvals").status_code == 200 and not obstacle(site)

    with ThreadPoolExecutor(16) as threads:
        in_time(eventually, lambda: all(list(threads.map(answers, range(32)))), within_s=90)


def check_working(site, upstream):
    """Check every part: calls run once, an approval releases one, deadlines end, the log seals."""
    tasks, numbers = [site.bot.open() for _ in range(8)], [next(_numbers) for _ in range(8)]

    def put(task, n):
        return task.result(task.turn(call("put", n=n), wait=0), PATIENCE_S)

    with ThreadPoolExecutor(8) as threads:
        assert list(map(outcome, threads.map(put, tasks, numbers))) == ["ok"] * 8
    sent = [request.json["n"] for request in upstream.sent_to("/put")]
    assert sorted(n for n in sent if n in numbers) == numbers
    lapsing, held = tasks[0].hold("lapse"), tasks[1].hold()
    site.staff.approve(held)
    assert outcome(tasks[1].result(held, PATIENCE_S)) == "ok"
    assert outcomes(tasks[0].look(lapsing, PATIENCE_S)) == ["EXPIRED"]
    eventually(lambda: is_sealed(site), PATIENCE_S)


def check_recovers(site, upstream):
    wait_for_recovery(site)
    check_working(site, upstream)
