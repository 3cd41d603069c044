"""Applying a policy file changes what the file names, and a bad file changes nothing."""

import json

import pytest

from plumbing.errors import Conflict
from registry.models import BudgetPolicy, PolicyVersion, TaskType, Tool
from registry.policy.faults import InvalidPolicy
from registry.policy.files import policy_file, to_yaml
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.corpus import ROOT
from tests.support.gateway import ACTOR
from tests.support.policies import read, schema, write
from tests.support.policy_files import FILE


def apply(text, **options):
    with policy_file(text if isinstance(text, bytes) else text.encode()) as file:
        return policy_actions.apply(file, actor=ACTOR, **{"prune": True, **options})


def refusal(text, **options):
    before = policy_in_force().version
    with pytest.raises(InvalidPolicy) as raised:
        apply(text, **options)
    assert policy_in_force().version == before
    assert policy_actions.review_draft().changes == []
    return str(raised.value)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("    upstream", "\tupstream", "not tabs"),
        (FILE, "# nothing yet", "empty"),
        (
            "operation: read",
            "operation: reed",
            "line 10, column 5: tools[0].operation: Input should be",
        ),
        ("operation: read", "operation: write\n    cache_ttl_s: 5", "Only reads"),
        ("agents:", "agents:\n  - {name: bot}", '"bot" is defined twice'),
        (
            "upstream: shop",
            "upstream: shp",
            'line 8, column 5: tools[0].upstream: There is no upstream "shp"',
        ),
        ("127.0.0.1:9", "127.0.0.1:9\n    auth: {bearer: {secret: absent}}", "does not exist"),
    ],
    ids=["syntax", "empty", "shape", "object", "name", "reference", "credential"],
)
def test_a_bad_file_changes_nothing_and_says_where_and_why(gateway, old, new, expected):
    assert expected in refusal(FILE.replace(old, new))


def test_a_file_is_stored_as_it_reads_so_applying_it_again_changes_nothing(gateway):
    composed = FILE.replace("shop", "caf\u00e9")
    apply(composed)
    arguments = policy_in_force().tools["orders.get"].spec.input_schema["properties"]
    assert arguments["id"]["enum"] == ["no", "2024-01-31", "12:30", "1.10", 7]
    decomposed = composed.replace("upstream: caf\u00e9", "upstream: cafe\u0301")
    assert apply(decomposed.encode("utf-16")).changes == []


def test_export_then_apply_changes_nothing(gateway, upstream):
    demo = (ROOT / "callwarden/demo/policy.yaml").read_text()
    apply(demo.replace("{secret: shop}", "{env: CALLWARDEN_SECRET_SHOP}"))
    versions = PolicyVersion.objects.count()
    assert apply(to_yaml(policy_in_force().spec)).changes == []
    assert PolicyVersion.objects.count() == versions


def test_a_schema_keeps_the_order_of_its_arguments(gateway):
    gateway.publish(read(input_schema=schema(zebra={}, a={}, middle={})))
    assert list(Tool.objects.get().input_schema["properties"]) == ["zebra", "a", "middle"]


def test_apply_keeps_what_the_file_does_not_name_unless_it_prunes(gateway):
    gateway.publish(read())
    only_put = json.dumps({"tools": [write()]})
    assert [str(change) for change in apply(only_put, prune=False).changes] == ["add tool put"]
    assert list(policy_in_force().tools) == ["get", "put"]
    assert "There is no upstream" in refusal(only_put, prune=True)


def test_a_dry_run_lists_the_changes_and_keeps_none(gateway):
    version = gateway.publish(read()).version
    assert "add tool orders.get" in map(str, apply(FILE, dry_run=True).changes)
    assert policy_in_force().version == version
    assert policy_actions.review_draft().changes == []


def test_apply_refuses_while_the_draft_holds_other_edits(gateway):
    gateway.publish(read())
    Tool.objects.update(description="Edited in the admin.")
    with pytest.raises(Conflict, match="change tool get"):
        apply(json.dumps({"tools": [write()]}), prune=False)
    assert Tool.objects.get().description == "Edited in the admin."


def test_a_file_never_alters_a_budget_that_other_task_types_share(gateway):
    gateway.apply({"task_types": [{"name": "a"}, {"name": "b"}]})
    TaskType.objects.update(budget_policy=BudgetPolicy.objects.get(name="research"))
    policy_actions.publish(actor=ACTOR)
    apply("task_types: [{name: a, budget: {preset: research, read: 1}}]", prune=False)
    task_types = policy_in_force().task_types
    assert task_types["a"].budget.read == 1
    assert task_types["b"].budget.read == 30


def test_a_shared_policy_stays_shared_when_its_task_types_change_alike(gateway):
    def two(calls):
        return {"task_types": [{"name": name, "budget": {"calls": calls}} for name in "ab"]}

    gateway.apply(two(5))
    TaskType.objects.update(budget_policy=TaskType.objects.get(name="a").budget_policy)
    gateway.apply(two(6))
    assert BudgetPolicy.objects.filter(task_types__isnull=False).distinct().get().calls == 6
