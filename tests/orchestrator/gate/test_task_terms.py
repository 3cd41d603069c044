"""A task starts with the scopes, budget and trust that the policy gives it."""

import pytest

from orchestrator.gate import budget
from orchestrator.gate.task_terms import ALWAYS_UNTRUSTED, OPENED_UNTRUSTED, task_terms
from registry.policy.spec import BudgetSpec
from tests.support.policy_files import compiled

GRANTS = [{"role": "*", "scopes": ["read:*"]}, {"role": "clerk*", "scopes": ["write:billing"]}]


def terms(in_force, **given):
    return task_terms(in_force, **{"agent": "bot", "task_type": "support", "role": ""} | given)


def test_a_task_gets_every_grant_that_fits_its_role_and_its_types_budget():
    in_force = compiled(permissions=GRANTS, budget={"read": 7})
    assert terms(in_force).scopes == ["read:*"]
    assert terms(in_force, role="clerk-2").scopes == ["read:*", "write:billing"]
    assert terms(in_force).budget.read == 7


@pytest.mark.parametrize("given", [{"agent": "stranger"}, {"role": "boss"}, {"task_type": "gone"}])
def test_a_task_that_its_agent_could_not_open_gets_no_scopes(given):
    assert terms(compiled(permissions=GRANTS, agent={"roles": ["clerk"]}), **given).scopes == []


def test_a_type_that_is_gone_gives_the_default_budget():
    assert terms(compiled(budget={"read": 7}), task_type="gone").budget == BudgetSpec()


@pytest.mark.parametrize(
    ("always", "before", "after"),
    [
        (False, "", ""),
        (True, "", ALWAYS_UNTRUSTED),
        (False, OPENED_UNTRUSTED, OPENED_UNTRUSTED),
        (True, OPENED_UNTRUSTED, OPENED_UNTRUSTED),
    ],
)
def test_a_task_keeps_its_first_reason_to_be_untrusted(always, before, after):
    in_force = compiled(always_untrusted=always)
    assert terms(in_force, untrusted_because=before).untrusted_because == after


@pytest.mark.parametrize(
    ("preset", "limits"),
    [
        ("retrieval", [20, 0, 0]),
        ("research", [30, 2, 0]),
        ("automated-processing", [15, 10, 0]),
        ("coding", [10, 0, 5]),
    ],
)
def test_a_preset_gives_its_limits(preset, limits):
    report = budget.report(terms(compiled(budget={"preset": preset})).budget, {})
    assert [report[operation]["limit"] for operation in ("read", "write", "execute")] == limits
