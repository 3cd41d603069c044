"""A call whose worker dies or stalls is run again only if that is safe."""

from orchestrator.models import Call
from tests.support.clients import call, outcome
from tests.support.policies import read, write
from tests.support.waiting import eventually


def under_way(task, upstream, tool):
    """Return a turn whose one call has reached the upstream, which has not answered."""
    gate = upstream.stall(f"/{tool}")
    turn = task.turn(call(tool), wait=0)
    eventually(lambda: upstream.sent_to(f"/{tool}"))
    return turn, gate


def test_a_lost_lease_reruns_only_what_is_safe_to_repeat(gateway, upstream):
    tools = [read(timeout_s=15), write("set", idempotent=True, timeout_s=15), write(timeout_s=15)]
    task = gateway.task(*tools)
    turns, gates = zip(*(under_way(task, upstream, tool["name"]) for tool in tools), strict=True)
    gateway.kill_worker()
    for turn, gate in zip(turns, gates, strict=True):
        gate.set()
        row = Call.objects.get(turn=turn["id"])
        assert (row.deadline - row.started_at).total_seconds() < 15 + 15 - 1
    results = [task.result(turn) for turn in turns]
    assert list(map(outcome, results)) == ["ok", "ok", "OUTCOME_UNKNOWN"]
    assert [len(upstream.sent_to(f"/{tool['name']}")) for tool in tools] == [2, 2, 1]
    assert len({request.headers["Idempotency-Key"] for request in upstream.sent_to("/set")}) == 1
    assert "Do not repeat it" in results[2]["observation"]


def test_a_worker_that_was_given_up_can_still_say_what_happened(gateway, upstream):
    task = gateway.task(write(timeout_s=60))
    turn, gate = under_way(task, upstream, "put")
    gateway.pass_deadline(turn["results"][0]["call"])
    assert outcome(task.result(turn)) == "OUTCOME_UNKNOWN"
    gate.set()
    eventually(lambda: task.result(turn)["effect"] == "done")
    assert outcome(task.result(turn)) == "ok"
    assert len(upstream.requests) == 1


def test_a_write_that_timed_out_after_it_was_sent_is_unknown(gateway, upstream):
    upstream.stall("/put")
    result = gateway.task(write(timeout_s=1)).call("put")
    assert outcome(result) == "OUTCOME_UNKNOWN"
    assert result["error"]["retryable"] is False
    assert len(upstream.requests) == 1
