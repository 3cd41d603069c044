"""A call is read as its model meant it: the tool's name, the arguments' names and their types."""

import pytest

from orchestrator.admission.built_in_calls import unwrapped
from orchestrator.formats import FORMATS
from orchestrator.formats.base import read_call
from orchestrator.formats.spellings import as_meant
from orchestrator.formats.tool_lists.filler_nulls import without_optional_nulls
from plumbing import jsontext
from tests.support.gate import gate_task, verdict
from tests.support.notations import minimax
from tests.support.policies import contract, read, schema
from tests.support.provider_limits import LISTINGS, declarations, faults

LONG = "a" * 65
NAMES = ["$filter", "a[b]", "since<", "since>", "größe", "", LONG, "$top", "_top", "page.size"]
ODD = schema(
    ["$filter"],
    **dict.fromkeys(NAMES, "string"),
    rows={"type": "array", "items": schema(**{"@id": "integer"})},
    labels={"type": "object"},
)
TYPED = schema(
    id="string",
    n="integer",
    ok="boolean",
    note={"type": ["string", "null"]},
    size={"anyOf": [{"enum": ["auto"]}, {"$ref": "#/$defs/n"}]},
    tags="array",
    where="object",
    any={},
) | {"$defs": {"n": {"type": "number"}}}


@pytest.fixture(scope="module")
def task():
    return gate_task(
        read("odd", input_schema=ODD, **contract(batch={"max_items": 2})),
        read("typed", input_schema=TYPED),
        read("orders.get"),
        read("functions.odd"),
    )


def meant(task, name, arguments):
    return as_meant(task.policy, read_call(name, arguments))


def listed(task, format_name):
    tools = declarations(format_name, task.tools(format=format_name)["tools"])
    return next(each for name, _, each, _ in tools if name == "odd")


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("functions.orders__get", "orders__get"),
        ("functions.orders.get:12", "orders.get"),
        ("default_api:typed", "typed"),
        ("tools.odd_batch", "odd_batch"),
        ("typed<|channel|>commentary", "typed"),
        ("functions.callwarden_wait", "callwarden_wait"),
        ("functions.odd", "functions.odd"),
        ("functions.nope", "functions.nope"),
        ("crm.typed", "crm.typed"),
    ],
)
def test_a_templates_prefix_is_dropped_unless_a_tool_has_that_name(task, written, name):
    assert meant(task, written, {}).name == name


@pytest.mark.parametrize(("format_name", "strict"), LISTINGS)
def test_no_list_holds_a_name_that_a_provider_refuses(task, format_name, strict):
    tools = task.tools(format=format_name, strict=strict)["tools"]
    assert faults(format_name, tools) == []


def test_each_alias_leads_back_to_its_own_argument(task):
    offered = listed(task, "anthropic")
    aliases = list(offered["properties"])[: len(NAMES)]
    assert aliases == list(listed(task, "mcp")["properties"])[: len(NAMES)]
    assert aliases[:2] + aliases[-2:] == ["_filter", "a_b_", "_top", "page.size"]
    assert offered["required"] == ["_filter"]
    assert '"since<"' in offered["properties"][aliases[2]]["description"]
    call = meant(task, "odd", dict(zip(aliases, NAMES, strict=True)))
    assert call.arguments == {name: name for name in NAMES}
    assert verdict(task.decide(call)) == "ok"


def test_an_alias_counts_only_where_the_schema_has_its_property(task):
    given = {"$filter": "a", "rows": [{"_id": 1}, {"@id": 2}], "labels": {"_filter": {"_id": 3}}}
    wanted = given | {"rows": [{"@id": 1}, {"@id": 2}]}
    assert meant(task, "odd", given).arguments == wanted
    assert meant(task, "odd_batch", {"items": [given, 7]}).arguments == {"items": [wanted, 7]}


def test_an_argument_under_both_of_its_names_is_refused(task):
    decision = task.decide(meant(task, "odd", {"_filter": "a", "$filter": "b"}))
    assert "under two names" in decision.refusal.message


def test_a_refusal_uses_the_names_that_its_caller_was_shown(task):
    message = task.decide(meant(task, "odd", {"rows": [{"_id": "x"}], "a_b": ""})).refusal.message
    assert "- _filter: is required" in message and "- rows[0]._id: expected" in message
    assert 'Did you mean "a_b_"?' in message
    assert "- $filter: is required" in task.ask("odd").refusal.message


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("id", "1042", "1042"),
        ("id", "null", "null"),
        ("id", '{"a": 1}', '{"a": 1}'),
        ("n", " 7 ", 7),
        ("n", "seven", "seven"),
        ("ok", "True", True),
        ("note", "null", None),
        ("note", '"quoted"', '"quoted"'),
        ("size", "auto", "auto"),
        ("size", "0.10000000000000000001", jsontext.loads("0.10000000000000000001")),
        ("tags", "['a', None]", ["a", None]),
        ("where", '{"id": 7}', {"id": 7}),
        ("any", "007", "007"),
        ("any", "[7]", [7]),
    ],
)
def test_a_value_between_tags_gets_its_type_from_the_schema(task, name, text, value):
    message = f"<function=typed><parameter={name}>\n{text}\n</parameter></function>"
    [call] = FORMATS["text"].read_calls(message)
    assert as_meant(task.policy, call).arguments == {name: value}


@pytest.mark.parametrize(
    ("tags", "arguments"),
    [
        ("<id>7</id><n>7</n>", {"id": "7", "n": 7}),
        ("<id> a < b\n</id>", {"id": " a < b\n"}),
        ("<id></id><tags></tags><where></where>", {"id": "", "tags": [], "where": {}}),
        ("<where><a b/c>d</a b/c></where>", {"where": {"a b/c": "d"}}),
        ("<due></due>", {"due": None}),
        ("<tags><item>a</item></tags>", {"tags": ["a"]}),
        ("<where><item>a</item></where>", {"where": {"item": "a"}}),
        (
            "<rows><item><id>1</id><n>2</n></item>\n<item><n>3</n></item></rows>",
            {"rows": [{"id": "1", "n": 2}, {"n": 3}]},
        ),
    ],
)
def test_nested_tags_get_their_types_at_every_depth(tags, arguments):
    rows = {"type": "array", "items": schema(id="string", n="integer")}
    due = {"type": ["integer", "null"]}
    typed = schema(id="string", n="integer", tags="array", where="object", rows=rows, due=due)
    policy = gate_task(read(input_schema=typed, **contract(batch={}))).policy
    one, batch, wrapped = FORMATS["text"].read_calls(
        minimax(
            f'<invoke name="get">{tags}</invoke>\n'
            f'<invoke name="get_batch"><items><item>{tags}</item></items></invoke>'
            '<invoke name="callwarden_call_tool">'
            f"<name>get</name><arguments>{tags}</arguments></invoke>"
        )
    )
    assert as_meant(policy, one).arguments == arguments
    assert as_meant(policy, batch).arguments == {"items": [arguments]}
    assert as_meant(policy, unwrapped(as_meant(policy, wrapped))).arguments == arguments


def test_the_schema_gives_the_types_if_only_some_tags_name_one(task):
    message = (
        '<invoke name="typed"><parameter name="tags" string="false">["a"]</parameter>'
        '<parameter name="id" string="false">null</parameter>'
        '<parameter name="n">7</parameter></invoke>'
    )
    [call] = FORMATS["text"].read_calls(message)
    assert as_meant(task.policy, call).arguments == {"tags": ["a"], "id": None, "n": 7}


def test_json_between_tags_may_have_a_flaw(task):
    message = '<function=typed><parameter=where>{"a": 1, "a": 2}</parameter></function>'
    [call] = FORMATS["text"].read_calls(message)
    assert "more than once" in task.decide(as_meant(task.policy, call)).refusal.message


def test_the_filler_for_another_alternatives_argument_is_dropped():
    either = {"oneOf": [schema(["a"], a="string"), schema(["b"], b={"$ref": "#/oneOf/0"})]}
    assert without_optional_nulls({"a": "x", "b": None}, either) == {"a": "x"}
