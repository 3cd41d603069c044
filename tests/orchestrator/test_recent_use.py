"""Where a goal does not decide, a shortlist holds the tools that were used of late."""

from datetime import timedelta
from uuid import uuid4

import pytest
from django.db.models import F

from audit.models import Tally
from audit.stats.tallies import DAY, catch_up
from tests.support.clients import outcome, own
from tests.support.policies import read
from tests.support.rpc import rpc
from tests.support.upstream import Response


@pytest.fixture
def task_type(gateway):
    """Publish a task type that no earlier test has used."""
    name = f"type-{uuid4().hex}"
    tools = map(read, ["apples", "beans", "corn", "walnuts", "yams", "zucchini"])
    document = gateway.document(*tools, name=name, max_tools=3)
    for agent in document["agents"]:
        agent["task_types"] = [name]
    gateway.apply(document)
    return name


def use(task, *names):
    ended = [outcome(task.call(name, n=n)) for n, name in enumerate(names)]
    catch_up()
    return ended


def over_mcp(agent):
    return [tool["name"] for tool in own(rpc(agent, "tools/list")["result"]["tools"])]


def test_an_mcp_host_is_listed_what_its_agent_has_used_with_success(gateway, upstream, task_type):
    assert over_mcp(gateway.bot) == ["apples", "beans", "corn"]
    upstream.on("/walnuts", Response("No.", 400))
    assert use(gateway.bot.open(task_type), "walnuts", "yams") == ["TOOL_ERROR", "ok"]
    for n in range(2):
        arguments = {"name": "zucchini", "arguments": {"n": n}}
        rpc(gateway.bot, "tools/call", name="callwarden_call_tool", arguments=arguments)
    use(gateway.bot.open(task_type), "zucchini", "zucchini")
    assert over_mcp(gateway.bot) == ["zucchini", "yams", "apples"]


def test_an_agents_own_use_counts_before_that_of_other_agents(gateway, task_type):
    other = gateway.agent("other-bot")
    use(other.open(task_type), "zucchini", "zucchini", "walnuts")
    use(gateway.bot.open(task_type), "yams")
    assert over_mcp(gateway.bot) == ["yams", "zucchini", "walnuts"]
    assert over_mcp(other) == ["zucchini", "walnuts", "yams"]


def test_use_fills_the_list_after_the_tools_that_match_the_goal(gateway, task_type):
    task = gateway.bot.open(task_type, goal="Buy corn or walnuts")
    use(task, "zucchini", "zucchini", "walnuts")
    assert [tool["name"] for tool in own(task.tools()["tools"])] == ["walnuts", "corn", "zucchini"]


def test_one_more_call_seldom_changes_the_order(gateway, task_type):
    use(gateway.bot.open(task_type), "yams", "yams", "zucchini", "zucchini")
    before = over_mcp(gateway.bot)
    use(gateway.bot.open(task_type), "zucchini")
    assert over_mcp(gateway.bot) == before == ["yams", "zucchini", "apples"]


def test_use_is_forgotten_after_a_week(gateway, task_type):
    use(gateway.bot.open(task_type), "zucchini")
    assert "zucchini" in over_mcp(gateway.bot)
    Tally.objects.filter(task_type=task_type, grain_s=DAY).update(start=F("start") - timedelta(8))
    assert "zucchini" not in over_mcp(gateway.bot)
