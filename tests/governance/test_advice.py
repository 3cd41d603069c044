"""Advice is drawn from recorded traffic, and taking it changes the draft."""

import re

from registry.publishing.policy_actions import review_draft
from tests.support.browser import console, page_text
from tests.support.policies import policy, risky


def test_advice_comes_from_traffic_and_goes_into_the_draft(gateway):
    grants = [{"role": "*", "scopes": ["write:shop", "admin:*"]}]
    more = {"permissions": grants, "budget": {"write": 1}, "agent": {"task_types": ["advised"]}}
    document = policy(gateway.upstream.url, risky("routine"), name="advised", **more)
    gateway.apply(document | {"agents": document["agents"][:1]})
    for _ in range(20):
        gateway.reviewer.approve(gateway.bot.open("advised").hold("routine"))
    page = console(gateway.governor)
    advice = page.get("/advice/")
    assert "The present limit of 1 caps this sample" in page_text(advice)
    for key in re.findall(r'name="key" value="([^"]+)"', advice.text):
        page.post("/advice/", data={"key": key})
    draft = review_draft().draft
    [task_type] = draft.task_types
    assert (task_type.budget.calls, task_type.budget.write) == (2, 2)
    assert task_type.permissions[0].scopes == ["write:shop"]
    assert draft.tools[0].risk == "medium"
