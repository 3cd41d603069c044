from datetime import timedelta

from django.utils import timezone

from orchestrator import slos
from orchestrator.models import Call
from tests.support.clients import call, ok
from tests.support.policies import read, risky, schema, write


def test_the_rates_equal_a_direct_count(gateway):
    task = gateway.task(read(input_schema=schema(n="integer")), risky(), budget={"read": 2})
    task.turn(call("get", n=1), call("get", n="x"), call("get", n=2), call("get", n=3))
    gateway.reviewer.reject(task.hold())
    values = {row["name"]: row["value"] for row in ok(gateway.auditor.get("/slos"))["results"]}
    calls = list(Call.objects.filter(kind="plain").only("state", "code", "task"))
    judged = [c for c in calls if c.state in ("succeeded", "failed", "unknown", "refused")]
    valid = [c for c in calls if c.code not in ("INVALID_ARGUMENTS", "UNKNOWN_TOOL")]
    exhausted = {c.task_id for c in calls if c.code == "BUDGET_EXHAUSTED"}
    assert values["success_rate"] == sum(c.state == "succeeded" for c in judged) / len(judged)
    assert values["validation_pass_rate"] == len(valid) / len(calls)
    assert values["budget_exhaustion_rate"] == len(exhausted) / len({c.task_id for c in calls})
    assert gateway.reviewer.get("/slos").status_code == 403


def test_latency_leaves_out_the_wait_and_counts_a_timeout_as_slowest(gateway, upstream):
    upstream.stall("/stuck")
    task = gateway.task(
        risky("waited", sla_s=4), write("stuck", timeout_s=0.5, sla_s=60), read("uncalled")
    )
    gateway.reviewer.approve(turn := task.hold("waited"))
    ran = Call.objects.get(id=task.result(turn)["call"])
    task.call("stuck")
    rows = {row["tool"]: row for row in ok(gateway.auditor.get("/slos"))["results"]}
    assert (rows["waited"]["value"], rows["waited"]["target"]) == (
        (ran.ended_at - ran.started_at).total_seconds(),
        4,
    )
    assert (rows["stuck"]["state"], rows["uncalled"]["state"]) == ("alert", "no_data")


def test_no_traffic_is_no_data(gateway, monkeypatch):
    gateway.task(read()).call("get")
    later = timezone.now() + timedelta(days=2)
    monkeypatch.setattr(timezone, "now", lambda: later)
    assert {(each.value, each.state) for each in slos.readings()} == {(None, "no_data")}
