"""Advice is drawn from recorded traffic, and taking it changes the draft."""

import re

from governance import advice
from registry.publishing.policy_actions import review_draft
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.policies import DESK, contract, policy, risky


def test_advice_comes_from_traffic_and_goes_into_the_draft(gateway):
    grants = [{"role": "*", "scopes": ["write:shop", "admin:*"]}]
    more = {"permissions": grants, "budget": {"write": 1}, "agent": {"task_types": ["advised"]}}
    document = policy(gateway.upstream.url, risky("routine"), name="advised", **more)
    gateway.apply(document | {"agents": document["agents"][:1]})
    for _ in range(20):
        gateway.reviewer.approve(gateway.bot.open("advised").hold("routine"))
    page = console(gateway.governor)
    shown = page.get("/advice/")
    assert "The present limit of 1 caps this sample" in page_text(shown)
    for key in re.findall(r'name="key" value="([^"]+)"', shown.text):
        page.post("/advice/", data={"key": key})
    draft = review_draft().draft
    [task_type] = draft.task_types
    assert (task_type.budget.calls, task_type.budget.write) == (2, 2)
    assert task_type.permissions[0].scopes == ["write:shop"]
    assert draft.tools[0].risk == "medium"


def test_what_was_approved_at_once_is_one_decision(gateway, monkeypatch):
    def evidence():
        found = advice.suggestions(policy_in_force())
        return [each.evidence for each in found if each.key == "tools/bulky medium"]

    monkeypatch.setattr(advice, "MIN_SAMPLE", 3)
    task = gateway.task(risky("bulky", **contract(batch={})))
    gateway.reviewer.approve(task.hold("bulky_batch", items=[{"n": n} for n in range(5)]))
    assert evidence() == []
    held = [task.hold("bulky", n=5), task.hold("bulky", n=6)]
    held.append(task.hold("bulky_batch", items=[{"n": 7}, {"n": 8}]))
    ticked = [f"{turn['results'][0]['call']}:1" for turn in held]
    console(gateway.reviewer).post(
        "/approvals/decide", data={"decision": "approve", "ticked": ticked}
    )
    assert evidence() == []
    gateway.reviewer.approve(task.hold("bulky", n=9))
    assert evidence() == ["All 3 decisions, on 10 calls, were approvals, without an edit."]


def test_calls_that_a_grant_let_through_are_no_evidence(gateway, monkeypatch):
    monkeypatch.setattr(advice, "MIN_SAMPLE", 3)
    task = gateway.task(risky("granted", route="desk"), routes=[DESK])
    gateway.reviewer.grant(task.hold("granted", n=0), n="any")
    assert [task.call("granted", n=n)["flags"] for n in (1, 2, 3)] == [["granted"]] * 3
    assert "tools/granted medium" not in [s.key for s in advice.suggestions(policy_in_force())]
