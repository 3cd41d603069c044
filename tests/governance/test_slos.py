"""The objectives, dashboards and metrics agree with direct counts of the calls."""

import html
import math
import re
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest
from django.db import transaction
from django.test import Client
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from audit.log import SYSTEM, Entry, record
from audit.stats.measures import Measure
from audit.stats.periods import Period
from audit.stats.tallies import DAY, HOUR
from governance.models import Objective
from governance.slos.definitions import SloCalculator
from orchestrator.models import Call
from registry.models import Person
from tests.support.browser import console
from tests.support.clients import call, ok, problem
from tests.support.logs import history
from tests.support.policies import contract, read, risky, schema, write


def test_every_period_equals_a_direct_count(own_log):
    scopes = [
        Period.last(timedelta(hours=5)),
        Period.last(timedelta(days=1)),
        Period.last(timedelta(days=2), HOUR),
        Period.last(timedelta(days=9), DAY),
    ]
    everything = history(timedelta(days=2.5))
    for scope in scopes:
        check_counts(scope, everything)


def check_counts(scope, everything):
    entries = [entry for entry in everything if entry.time >= scope.since]
    kinds, codes = Counter(e.kind for e in entries), Counter(e.code for e in entries)
    ended = kinds["call.succeeded"] + kinds["call.failed"] + kinds["call.refused"]
    decided = kinds["call.queued"] + kinds["call.held"] + kinds["call.refused"]
    success, validation, budgets, latency = SloCalculator({"orders.get": 0.05}).readings(scope)
    assert success.value == kinds["call.succeeded"] / ended
    assert validation.value == (decided - codes["INVALID_ARGUMENTS"]) / decided
    assert budgets.value == kinds["task.exhausted"] / kinds["task.opened"]

    ran = [entry for entry in entries if "cost" in entry.detail]
    times = sorted(e.detail["timings"]["run_ms"] / 1000 for e in ran if e.tool == "orders.get")
    assert latency.value == pytest.approx(times[math.ceil(0.95 * len(times)) - 1], rel=0.125)
    assert (latency.sample, latency.misses) == (len(times), sum(time > 0.05 for time in times))
    assert scope.counts(Measure.OUTCOME).total == sum(Decimal(e.detail["cost"]) for e in ran)
    assert scope.counts(Measure.REVIEW).number(["rejected"]) == kinds["call.rejected"]
    step_s = DAY if scope.since.timestamp() % DAY == 0 else HOUR if not scope.since.minute else 60
    assert sum(each.number() for each in scope.series(Measure.OUTCOME, step_s).values()) == ended


def test_no_traffic_is_no_data(own_log):
    readings = SloCalculator({"get": 5}).readings()
    assert {(each.value, each.state) for each in readings} == {(None, "no_data")}


@pytest.fixture
def counted(gateway):
    """Make traffic for an agent that no other test uses, and return that agent's name."""
    name = gateway.person().name
    document = gateway.document(
        read(input_schema=schema(n="integer"), cost="0.25"),
        risky(**contract(batch={"max_items": 5})),
        budget={"read": 2},
    )
    document["agents"][0]["name"] = name
    gateway.apply(document)
    agent = gateway.agent(name)
    task = agent.open()
    task.turn(*(call("get", n=n) for n in (1, "x", 2, 3, 4)), call("invented-by-a-model"))
    gateway.reviewer.reject(task.hold())
    gateway.reviewer.approve(turn := task.hold("refund_batch", items=[{"n": n} for n in range(3)]))
    task.look(turn)
    agent.open().call("callwarden_wait", call="none")
    return name


def figures(page, section):
    """Return the linked figures of one section of a page, with their links."""
    body = re.search(rf'id="{section}"(.*?)</(section|table|div)>', page, re.S)[1]
    found = re.findall(r'<a class="cw-link" href="(/audit/[^"]*)">([^<]*)</a>', body)
    return [(text, html.unescape(link)) for link, text in found]


def count_at(client, link):
    return int(re.search(r'id="count">\s*(?:<strong>)?(\d+) ', client.get(link).text)[1])


def test_the_dashboards_count_real_calls_and_lead_to_them(gateway, counted):
    with console(gateway.auditor) as client:
        slos, traffic, reviews = (
            client.get(f"/{p}/?agent={counted}&range=week").text
            for p in ("slos", "traffic", "reviews")
        )
        for page, name, numbers in [
            # After the period's rate and its sample come the alert's rate and the kinds of miss.
            (
                slos,
                "success_rate",
                [("55.6%", 4), ("9", 9), ("55.6%", 4), ("2", 2), ("2", 2), ("0", 0)],
            ),
            (slos, "validation_pass_rate", [("80.0%", 2), ("10", 10), ("80.0%", 2)]),
            (slos, "budget_exhaustion_rate", [("50.0%", 1), ("2", 2), ("50.0%", 1)]),
            (traffic, "calls", [("10", 10), ("5", 5), ("2", 2), ("2", 2), ("1", 1)]),
            (traffic, "invalid-fields", [("1", 1)]),
            (reviews, "reviewers", [("3", 3), ("0", 0), ("1", 1)]),
        ]:
            assert [(text, count_at(client, link)) for text, link in figures(page, name)] == numbers
        assert [text for text, _ in figures(traffic, "cost")] == ["0.5"]
        assert "Of the calls that the policy let run, 100.0% succeeded." in slos
        assert 'title="Version ' in slos
        # The batch of three was one decision, and the rejection another.
        assert "· in all 2</span>" in reviews
    reviews = Period.last(timedelta(hours=1)).narrowed(agent=counted).counts(Measure.REVIEW)
    assert reviews.number(["approved"]) == 3
    assert reviews.number(["rejected"]) == 1
    assert 'href="/audit/' not in console(gateway.governor).get("/slos/").text


def test_metrics_need_a_token_and_hold_no_invented_name(gateway, counted):
    def scrape(caller):
        return gateway.stack.http.get("/metrics", headers={"Authorization": f"Bearer {caller}"})

    problem(scrape("nothing"), 401)
    problem(scrape(gateway.reviewer.key), 403)
    text = scrape(gateway.stack.env["CALLWARDEN_METRICS_TOKEN"]).text
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    assert {s.labels["outcome"]: s.value for s in samples if s.labels.get("agent") == counted} == {
        "ok": 5,
        "BUDGET_EXHAUSTED": 2,
        "INVALID_ARGUMENTS": 1,
        "UNKNOWN_TOOL": 1,
    }
    assert "invented-by-a-model" not in text
    assert "callwarden_run_seconds_bucket" in scrape(gateway.auditor.key).text


def test_latency_leaves_out_the_wait_and_counts_a_timeout_as_slowest(gateway, upstream):
    upstream.stall("/stuck")
    task = gateway.task(
        risky("waited", sla_s=4), write("stuck", timeout_s=0.5, sla_s=60), read("uncalled")
    )
    gateway.reviewer.approve(turn := task.hold("waited"))
    ran = Call.objects.get(id=task.result(turn)["call"])
    task.call("stuck")
    rows = {row["tool"]: row for row in ok(gateway.auditor.get("/slos"))["results"]}
    took = pytest.approx((ran.ended_at - ran.started_at).total_seconds(), abs=0.0001)
    assert (rows["waited"]["value"], rows["waited"]["target"]) == (took, 4)
    assert rows["stuck"]["state"] == "alert"
    assert rows["uncalled"]["state"] == "no_data"
    assert gateway.reviewer.get("/slos").status_code == 403


def test_governance_edits_a_target(gateway):
    url, before = "/admin/audit/objective/success_5Frate/change/", Objective.objects.in_bulk()
    with console(gateway.governor) as client:
        wrong = client.post(url, data={"target": 90, "alert_at": 95, "min_sample": 5})
        assert "cannot fire while the target is met" in wrong.text
        client.post(url, data={"target": "99.5", "alert_at": 95, "min_sample": 5})
    assert ok(gateway.auditor.get("/slos"))["results"][0]["target"] == 0.995
    assert (
        gateway.auditor.events(kind="slo.changed")[-1]["detail"]["changes"]["target"][1] == "99.5"
    )
    before["success_rate"].save()


def test_the_slos_follow_the_chosen_period(own_log):
    with transaction.atomic():
        old = timezone.now() - timedelta(days=20)
        record(Entry("call.failed", SYSTEM, code="TIMEOUT", operation="read", time=old))
        record(Entry("call.succeeded", SYSTEM, operation="read"))
    person = Person.objects.create(username="ada", roles=["auditor"])
    (client := Client(SERVER_NAME="localhost")).force_login(person)
    pages = [client.get(f"/slos/?range={name}").text for name in ("hour", "month")]
    assert [figures(page, "success_rate")[0][0] for page in pages] == ["100.0%", "50.0%"]
