"""An open task's scopes come from its user's role, and follow each publish."""

from tests.support.clients import outcome
from tests.support.policies import policy, read, write

TOOLS = [read("look"), write("pay", scope="billing"), write("ship", scope="orders")]
BY_ROLE = [{"role": "*", "scopes": ["read:*"]}, {"role": "clerk", "scopes": ["write:billing"]}]


def can_call(task):
    return [tool["name"] for tool in TOOLS if outcome(task.call(tool["name"])) == "ok"]


def test_a_denial_lists_the_tools_that_the_task_may_use(gateway, upstream):
    gateway.publish(*TOOLS, permissions=BY_ROLE)
    result = gateway.bot.open(user={"role": "clerk"}).call("ship")
    assert outcome(result) == "PERMISSION_DENIED"
    assert result["observation"].endswith("may use are: look, pay.")
    assert upstream.requests == []


def test_a_publish_narrows_an_open_task_and_never_widens_it(gateway):
    task = gateway.task(*TOOLS, permissions=[{"role": "*", "scopes": ["read:*", "write:billing"]}])
    gateway.publish(*TOOLS, permissions=[{"role": "*", "scopes": ["write:*"]}])
    assert can_call(task) == ["pay"]
    assert can_call(gateway.bot.open()) == ["pay", "ship"]


def test_an_agent_that_loses_a_task_type_loses_its_open_tasks_too(gateway, upstream):
    task = gateway.task(*TOOLS)
    gateway.apply(policy(upstream.url, *TOOLS) | {"task_types": [], "agents": [{"name": "bot"}]})
    assert outcome(task.call("look")) == "PERMISSION_DENIED"
