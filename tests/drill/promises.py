"""This module compares what agents and staff were told with what the upstream was sent."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import httpx2

from tests.drill.traffic import path_of
from tests.support.clients import call, ok, outcome


@dataclass
class Report:
    faults: Counter
    outcomes: Counter
    # How many writes took effect, by the way in and the kind of upstream.
    done_by_path: Counter
    # How many unknown outcomes the reviewer settled, by their effect.
    settled: Counter
    resends: int
    requests: int
    # For each promise that was broken, the numbers of the writes that broke it, or the reason.
    broken_promises: dict


def check(site, upstream, traffic, reviewer, faults):
    sent = Counter(request.json["n"] for request in upstream.requests)
    sent_at = {request.json["n"]: request.started for request in upstream.requests}
    results = {n: result for n, (_, result) in traffic.answers.items()}
    now = dict(_results_now(traffic.answers))
    tasks = {task for task, _ in traffic.answers.values()}
    logged = {(e["call"], e["kind"]) for task in tasks for e in _events(site.staff, task)}

    def is_on_record(result):
        endings = ("succeeded", "failed", "unknown", "rejected")
        return all(
            any((result["call"], f"call.{kind}") in logged for kind in kinds)
            for kinds in (("queued", "held"), endings)
        )

    def is_kept(n, result):
        # A worker that froze between a 200 and its body knows the effect, and has no data.
        if outcome(result) == "INVALID_RESULT":
            return (outcome(now[n]), now[n].get("effect")) == ("INVALID_RESULT", "done")
        return now[n].get("data") == {"n": n}

    promises = {
        "sent twice": lambda n, r: sent[n] > 1,
        "sent without approval": lambda n, r: (
            n % 5 == 0 and sent[n] and sent_at[n] < reviewer.approved_at.get(n, float("inf"))
        ),
        "acknowledged, then lost": lambda n, r: (
            r.get("effect") == "done" and not (sent[n] and is_kept(n, r))
        ),
        "sent, but said not to be": lambda n, r: (
            "none" in (r.get("effect"), now[n].get("effect")) and sent[n]
        ),
        "sent after it was settled as not done": lambda n, r: (
            reviewer.settled.get(n) == "none" and sent[n]
        ),
        "never ended": lambda n, r: r["status"] == "pending",
        "not on the record": lambda n, r: not is_on_record(r),
    }
    broken = {
        name: [n for n, r in results.items() if fails(n, r)] for name, fails in promises.items()
    }
    if (verified := site.stack.run("audit", "verify")).returncode:
        broken["the log does not verify"] = [verified.stderr]
    return Report(
        faults,
        Counter(map(outcome, results.values())),
        Counter(path_of(n) for n, result in results.items() if result.get("effect") == "done"),
        Counter(reviewer.settled.values()),
        traffic.resends,
        len(upstream.requests),
        {name: numbers for name, numbers in broken.items() if numbers},
    )


def _results_now(answers):
    """Ask again for the result of every write, in one turn for each task."""
    asking = defaultdict(dict)
    for n, (task, result) in answers.items():
        asking[task][n] = call("callwarden_wait", call=result["call"])
    for task, calls in asking.items():
        turn = task.turn(*calls.values(), wait=0, on_error="partial-success")
        yield from zip(calls, turn["results"], strict=True)


def _events(staff, task):
    page = ok(staff.get("/audit/events", task=task.id))
    yield from page["results"]
    while page["next"]:
        page = ok(staff.get("/audit/events", **httpx2.URL(page["next"]).params))
        yield from page["results"]
