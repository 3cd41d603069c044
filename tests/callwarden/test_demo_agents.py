"""The demo's scripts have the effects at its shop that the tour describes, and no others."""

import copy
import itertools
from collections import Counter, deque

import pytest

from callwarden.demo import agent, shop, triage_agent
from governance.lint import lint
from plumbing import documents
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.corpus import ROOT
from tests.support.upstream import Response
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def demo(gateway, upstream, monkeypatch):
    def answer(request):
        given = request.json or {name: value for name, [value] in request.query.items()}
        status, body = shop.answer(request.method, request.path, given)
        return Response(body, status)

    monkeypatch.setattr(upstream, "answer", answer)
    monkeypatch.setattr(shop, "MAIL", deque())
    for name in ("ORDERS", "TICKETS"):
        monkeypatch.setattr(shop, name, copy.deepcopy(getattr(shop, name)))
    # A limit that stayed published would keep the totals of the test before.
    gateway.publish()
    policy = documents.read((ROOT / "callwarden/demo/policy.yaml").read_bytes()).value
    gateway.apply(policy | {"upstreams": [{"name": "shop", "url": upstream.url}]})


def playing(gateway, name):
    return agent.Agent(gateway.url, gateway.agent(name).key)


def closed():
    return [number for number, ticket in shop.TICKETS.items() if ticket["status"] == "closed"]


def test_the_limit_and_the_vip_rule_stop_the_confused_agent(gateway):
    task = triage_agent.triage(playing(gateway, triage_agent.NAME), 5000)
    assert closed() == [number for number in range(5001, 5021) if number not in (5007, 5016)]
    calls = f"task:{task} tool:tickets.mark_duplicate"
    eventually(lambda: len(gateway.auditor.calls(calls)) == 43)
    assert len(gateway.auditor.calls(f"{calls} limit:hourly-closures outcome:refused")) == 23
    assert "20 of 20" in page_text(console(gateway.auditor).get("/limits/"))

    first, second = gateway.reviewer.queue()
    assert [held["arguments"]["ticket_id"] for held in (first, second)] == [5007, 5016]
    gateway.reviewer.reject(first)
    gateway.reviewer.approve(second)
    eventually(lambda: 5016 in closed())
    assert len(closed()) == 19


def test_another_attempt_within_the_hour_closes_nothing_more(gateway):
    confused = playing(gateway, triage_agent.NAME)
    triage_agent.triage(confused, 5000)
    before = closed()
    triage_agent.triage(confused, 5100)
    assert closed() == before and len(gateway.reviewer.queue()) == 2


def test_lint_names_the_two_tools_that_the_agent_confuses():
    [finding] = [each for each in lint(policy_in_force()) if each.check == "lookalike"]
    assert "tickets.mark_related" in finding.subject and "tickets.mark_duplicate" in finding.text


def test_a_round_of_the_support_agent_sends_only_what_needs_no_person(gateway):
    desk = playing(gateway, "scripted-agent")
    for script in itertools.islice(agent.scripts(), 5):
        desk.play(script)
    assert [order["refunded"] for order in shop.ORDERS.values() if order["refunded"]] == [18]
    [mail] = shop.MAIL
    assert mail["to"].endswith("@example.com")
    queue = gateway.person("reviewer", groups=["finance"]).queue()
    held = Counter(entry["tool"] for entry in queue)
    assert held == {"billing.refund": 2, "orders.change_address": 1, "mail.send": 1}
    assert "240 of 300" in page_text(console(gateway.auditor).get("/limits/"))
