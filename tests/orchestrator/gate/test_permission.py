"""A task may call only the tools that its scopes and the present policy both permit."""

import json

from registry.policy.compiled import Policy
from tests.support.gate import GateTask, gate_task, verdict
from tests.support.policies import NOWHERE, policy, read, write
from tests.support.policy_files import read_file

TOOLS = [read("look"), write("pay", scope="billing"), write("ship", scope="orders")]
BY_ROLE = [{"role": "*", "scopes": ["read:*"]}, {"role": "clerk", "scopes": ["write:billing"]}]


def can_call(task):
    return [tool["name"] for tool in TOOLS if verdict(task.ask(tool["name"])) == "ok"]


def test_scopes_follow_the_users_role_the_operation_and_the_scope():
    assert can_call(gate_task(*TOOLS, permissions=BY_ROLE)) == ["look"]
    assert can_call(gate_task(*TOOLS, permissions=BY_ROLE, role="guest")) == ["look"]
    assert can_call(gate_task(*TOOLS, permissions=BY_ROLE, role="clerk")) == ["look", "pay"]


def test_a_denial_lists_the_tools_that_the_task_may_use():
    decision = gate_task(*TOOLS, permissions=BY_ROLE, role="clerk").ask("ship")
    assert verdict(decision) == "PERMISSION_DENIED"
    assert decision.refusal.message.endswith("may use are: look, pay.")


def test_a_later_policy_narrows_an_open_task_and_never_widens_it():
    old = gate_task(*TOOLS, permissions=[{"role": "*", "scopes": ["read:*", "write:billing"]}])
    new = gate_task(*TOOLS, permissions=[{"role": "*", "scopes": ["write:*"]}])
    assert can_call(GateTask(new.policy, old.state)) == ["pay"]
    assert can_call(new) == ["pay", "ship"]


def test_a_task_whose_type_is_gone_may_call_nothing():
    later = policy(NOWHERE, *TOOLS) | {"task_types": [], "agents": [{"name": "bot"}]}
    task = GateTask(Policy(2, read_file(json.dumps(later))), gate_task(*TOOLS).state)
    assert verdict(task.ask("look")) == "PERMISSION_DENIED"


def test_an_unknown_tool_gets_a_permitted_name_as_its_suggestion():
    task = gate_task(
        read("orders.get"), write("orders.set"), permissions=[{"role": "*", "scopes": ["read:*"]}]
    )
    decision = task.ask("orders.sett")
    assert verdict(decision) == "UNKNOWN_TOOL"
    assert 'Did you mean "orders.get"' in decision.refusal.message
