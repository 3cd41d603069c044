import codecs
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plumbing import documents
from plumbing.errors import Conflict
from registry.models import BudgetPolicy, PolicyVersion, TaskType, Tool
from registry.policy.faults import InvalidPolicy
from registry.policy.files import policy_file, to_yaml
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.corpus import ROOT
from tests.support.gateway import ACTOR
from tests.support.policies import policy, read, schema, write

FILE = """\
version: 1
upstreams:
  - name: shop
    url: http://127.0.0.1:9
tools:
  - name: orders.get
    description: Trouvé, déjà payé.
    upstream: shop
    http: {method: GET, path: "/orders/{id}"}
    operation: read
    input_schema: {type: object, properties: {id: {enum: [no, 2024-01-31, 12:30, "1.10", 7]}}}
task_types:
  - name: support
    budget: {cost: "1.50"}
agents:
  - {name: bot, task_types: [support]}
"""
CONTRACT = "operation: read\n    x-orchestration: "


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
        (
            "operation: read",
            "operation: read\n    timout_s: 1",
            'line 11, column 5: tools[0].timout_s: Unknown key. Did you mean "timeout_s"?',
        ),
        ("operation: read", "operation: read\n    sla: 2", 'Did you mean "sla_s"'),
        (
            "operation: read",
            "operation: reed",
            "line 10, column 5: tools[0].operation: Input should be",
        ),
        ("operation: read", "operation: read\n    operation: write", '"operation" is given twice'),
        ("operation: read", "operation: read\n    idempotent: no", "valid boolean"),
        ("operation: read", "operation: read\n    secret_arguments: [ids]", 'Did you mean "id"?'),
        (
            "upstream: shop",
            "upstream: shp",
            'line 8, column 5: tools[0].upstream: There is no upstream "shp"',
        ),
        ("operation: read", "operation: write\n    cache_ttl_s: 5", "Only reads"),
        ("operation: read", f"{CONTRACT}{{mode: fan-out-bounded}}", "needs a bound"),
        ("operation: read", f"{CONTRACT}{{mode: dependent}}", "must name"),
        ("operation: read", f"{CONTRACT}{{batch: {{}}}}\n    risk: critical", "never batched"),
        ("operation: read", f"{CONTRACT}{{depends_on: [{{tool: orders.get}}]}}", "form a cycle"),
        ("{id}", "{order}", 'no argument "order"'),
        ("/orders/", "//evil.example/", "single /"),
        ("/orders/", "/../", '".."'),
        ("type: object,", "type: objekt,", "Not a valid JSON Schema at type"),
        ("type: object,", "$ref: 'http://127.0.0.1:9/s.json',", "Retrieval is disabled"),
        ("http://127.0.0.1:9", "http://me:pw@127.0.0.1", "user name or password"),
        (
            "127.0.0.1:9",
            "127.0.0.1:9\n    auth: {bearer: {env: DATABASE_URL}}",
            "CALLWARDEN_SECRET_",
        ),
        ("127.0.0.1:9", "127.0.0.1:9\n    auth: {bearer: {secret: absent}}", "does not exist"),
        ("name: orders.get", "name: callwarden_get", "built-in"),
        ("name: orders.get", "name: 1.10", "Put it in quotes"),
        ('"1.50"', "-1", "zero or more"),
        ('"1.50"', "007", "quote it"),
        ('cost: "1.50"', "per_tool: {orders.got: 1}", 'Did you mean "orders.get"?'),
        (
            "agents:",
            "rules: [{name: r, effect: deny, when: user.rol == 'x'}]\nagents:",
            "undeclared reference to 'user.rol'",
        ),
        (
            "agents:",
            "rules: [{name: r, effect: deny, tools: [order.get]}]\nagents:",
            "There is no tool",
        ),
        ("agents:", "agents:\n  - {name: bot}", '"bot" is defined twice'),
        ("    upstream", "\tupstream", "not tabs"),
        (FILE, "# nothing yet", "empty"),
        (FILE, "a: " + "[" * 500, "Nested deeper"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_changes_nothing_and_says_where_and_why(gateway, old, new, expected):
    assert expected in refusal(FILE.replace(old, new))


def test_aliases_cannot_blow_a_file_up(gateway):
    lines = ["a0: &a0 [x, x]", *(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]" for n in range(1, 60))]
    assert "more than 2,000,000 values" in refusal("\n".join(lines))


def test_two_tools_cannot_share_a_wire_name(gateway):
    both = policy("http://127.0.0.1:9", read("a.b"), read("a__b"))
    assert "Rename one" in refusal(json.dumps(both))


def test_yaml_scalars_mean_what_they_say(gateway):
    apply(FILE)
    arguments = policy_in_force().tools["orders.get"].spec.input_schema["properties"]
    assert arguments["id"]["enum"] == ["no", "2024-01-31", "12:30", "1.10", 7]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + FILE.encode(),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-be"),
        FILE.replace("\n", "\r\n").encode(),
        f"---\n{FILE}rules:\n...\n".encode(),
        json.dumps(documents.read(FILE.encode()).value, indent="\t").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 without a mark", "crlf", "markers", "json"],
)
def test_a_file_reads_the_same_however_it_was_saved(gateway, saved):
    apply(FILE)
    assert apply(saved).changes == []


def test_an_accent_names_the_same_thing_however_it_is_composed(gateway):
    composed = FILE.replace("shop", "caf\u00e9")
    apply(composed)
    assert apply(composed.replace("upstream: caf\u00e9", "upstream: cafe\u0301")).changes == []


def test_a_legacy_code_page_is_named_not_guessed(gateway):
    assert "line 7: This is not UTF-8" in refusal(FILE.encode("cp1252"))


def test_export_then_apply_changes_nothing(gateway, upstream):
    demo = (ROOT / "callwarden/demo/policy.yaml").read_text()
    apply(demo.replace("{secret: shop}", "{env: CALLWARDEN_SECRET_SHOP}"))
    versions = PolicyVersion.objects.count()
    assert apply(to_yaml(policy_in_force().spec)).changes == []
    assert PolicyVersion.objects.count() == versions


SCALARS = st.sampled_from(["no", "1e3", "007", "null", "~", "<<", "", " a", "1.10", "a\r\nb"])
SCALARS |= st.text() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.none()
SCALARS |= st.floats(allow_nan=False, allow_infinity=False)


@given(st.dictionaries(st.text(), st.recursive(SCALARS, st.lists, max_leaves=5)))
def test_whatever_is_written_reads_back_the_same(value):
    assert json.dumps(documents.read(documents.write(value).encode()).value) == json.dumps(value)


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
