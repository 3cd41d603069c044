"""No tool's schema makes a provider refuse a list, and none that it would take is changed."""

import pytest
from jsonschema import Draft202012Validator

from tests.support import provider_limits
from tests.support.gate import gate_task, verdict
from tests.support.policies import contract, read, schema
from tests.support.provider_limits import LISTINGS, declarations, faults

DRAFT_4 = {"$schema": "http://json-schema.org/draft-04/schema#"}
DRAFT_7 = {"$schema": "http://json-schema.org/draft-07/schema#"}
TEXT, NUMBER = {"type": "string"}, {"type": "integer"}
CARD = schema(["kind", "number"], kind={"const": "card"}, number="string")
BANK = schema(["kind", "iban"], kind={"const": "bank"}, iban="string", note="string")


def nested(levels, innermost, wrap=lambda inner: schema(["a"], a=inner)):
    return nested(levels - 1, wrap(innermost), wrap) if levels else innermost


def deep_value(levels):
    return nested(levels, "x", lambda inner: {"a": inner})


def ref(pointer):
    return {"$ref": f"#{pointer}"}


# Each has a schema that some provider refuses, arguments that fit it, and arguments that do not.
REFUSED = {
    "an array without items": (schema(a="array"), {"a": [1]}, {"a": 1}),
    "one among other types": (schema(a={"type": ["array", "null"]}), {"a": [1]}, {"a": 1}),
    "a tuple of draft 7": (
        DRAFT_7 | schema(a={"type": "array", "items": [TEXT, NUMBER], "additionalItems": False}),
        {"a": ["x", 1]},
        {"a": ["x", 1, 2]},
    ),
    "a tuple of 2020": (
        schema(a={"type": "array", "prefixItems": [TEXT]}),
        {"a": ["x", 1]},
        {"a": [1]},
    ),
    "bounds of draft 4": (
        DRAFT_4 | schema(["a"], a=NUMBER | {"minimum": 0, "exclusiveMinimum": True}),
        {"a": 1},
        {"a": 0},
    ),
    "boolean schemas": (schema(a=True, b=False), {"a": 1}, {"b": 1}),
    "no properties": ({"type": "object"}, {}, {"a": 1}),
    "an undeclared requirement": (schema(["a"]), {"a": 1}, {}),
    "alternatives at the root": (
        {"oneOf": [CARD, BANK]},
        {"kind": "bank", "iban": "x"},
        {"kind": "bank", "number": "x"},
    ),
    "a reference at the root": (
        DRAFT_7 | ref("/definitions/a") | {"definitions": {"a": {"allOf": [CARD]}}},
        {"kind": "card", "number": "1"},
        {"kind": "card"},
    ),
    "not at the root": (schema(a="string") | {"not": {"required": ["a"]}}, {}, {"a": "x"}),
    "a reference into properties": (
        schema(a=schema(n="integer"), b=ref("/properties/a"), c=ref("/properties/a/properties/n")),
        {"b": {"n": 1}, "c": 1},
        {"c": "x"},
    ),
    "an anchor": (
        schema(a=NUMBER | {"$anchor": "n"}, b=ref("n")),
        {"b": 1},
        {"b": "x"},
    ),
    "a loop of required fields": (
        schema(a=ref("/$defs/e"))
        | {"$defs": {"e": {"anyOf": [TEXT, schema(["not"], **{"not": ref("/$defs/e")})]}}},
        {"a": {"not": {"not": "x"}}},
        {"a": {"not": {"not": 1}}},
    ),
    "a lookahead": (schema(a=TEXT | {"pattern": "^(?!x)"}), {"a": "y"}, {"a": "x"}),
    "a Unicode class": (schema(a=TEXT | {"pattern": r"^\p{L}$"}), {"a": "é"}, {"a": "1"}),
    "a lookahead under not": (
        schema(a={"not": {"pattern": "^(?!x)"}}, b={"oneOf": [{"pattern": "^(?!x)"}, TEXT]}),
        {"a": "x", "b": "x"},
        {"a": "y"},
    ),
    "a lookahead for keys": (
        schema(a={"patternProperties": {"^(?!x)": NUMBER}, "additionalProperties": False}),
        {"a": {"y": 1}},
        {"a": {"x": 1}},
    ),
    "many levels": (nested(25, TEXT), deep_value(25), deep_value(24)),
}
# These are refused only in strict mode.
NOT_STRICT = {
    "a large enum": schema(a={"type": "string", "enum": [f"v{n}" for n in range(1200)]}),
    "a wordy enum": schema(a={"type": "string", "enum": [f"{n:060}" for n in range(260)]}),
    "a quote in a value": schema(a={"type": "string", "enum": ['12"']}),
    "many properties": schema(**{f"p{n}": "string" for n in range(5001)}),
    "long names": schema(**{f"{n:064}": "string" for n in range(2000)}),
    "eleven levels": nested(11, TEXT),
    "levels through references": schema(a=ref("/$defs/0"))
    | {"$defs": {f"{n}": schema(a=ref(f"/$defs/{n + 1}")) for n in range(400)} | {"400": TEXT}},
    "a map": schema(a={"type": "object", "properties": {}, "additionalProperties": {}}),
    "an object that names nothing": schema(a={"type": "object", "properties": {}}),
}


def task_with(input_schema, **more):
    return gate_task(read(input_schema=input_schema, **more))


def offered(task, format_name, strict=False):
    """Return the first tool's name, description, schema and strictness."""
    return declarations(format_name, task.tools(format=format_name, strict=strict)["tools"])[0]


def unadapted(format_name, input_schema, *, strict=False, about="", count=1):
    """Return a provider's faults with a schema that is listed as it is."""
    named = [{"name": f"t{n}", "description": about} for n in range(count)]
    function = [each | {"parameters": input_schema, "strict": strict} for each in named]
    tools = {
        "mcp": [each | {"inputSchema": {"type": "object", **input_schema}} for each in named],
        "openai": [{"type": "function", "function": each} for each in function],
        "anthropic": [each | {"input_schema": input_schema, "strict": strict} for each in named],
    }
    return faults(format_name, tools[format_name])


@pytest.mark.parametrize("case", REFUSED)
def test_a_schema_is_adapted_for_every_list_and_still_enforced(case):
    original, good, bad = REFUSED[case]
    assert unadapted("mcp", original)
    task = task_with(original, **contract(batch={"max_items": 2}))
    for format_name, strict in LISTINGS:
        tools = task.tools(format=format_name, strict=strict)["tools"]
        assert faults(format_name, tools) == []
        if not strict:
            single, batch, *_ = (each[2] for each in declarations(format_name, tools))
            Draft202012Validator(single).validate(good)
            Draft202012Validator(batch).validate({"items": [good]})
    assert verdict(task.ask("get", **good)) == "ok"
    assert verdict(task.ask("get", **bad)) == "INVALID_ARGUMENTS"
    assert task.tools()["tools"][0]["input_schema"].items() >= original.items()


@pytest.mark.parametrize(
    "case", ["a tuple of draft 7", "bounds of draft 4", "a reference at the root", "an anchor"]
)
def test_what_can_be_respelt_keeps_its_meaning(case):
    original, _, bad = REFUSED[case]
    assert not Draft202012Validator(offered(task_with(original), "mcp")[2]).is_valid(bad)


def test_a_model_is_told_what_the_schema_can_no_longer_say():
    task = task_with({"oneOf": [CARD, BANK]})
    forms = '(kind="card", number), (kind="bank", iban, [note])'
    _, about, listed, _ = offered(task, "anthropic")
    assert forms in about and forms in offered(task, "mcp")[2]["description"]
    assert listed["required"] == ["kind"]
    assert listed["properties"]["kind"] == {"anyOf": [{"const": "card"}, {"const": "bank"}]}
    listed = offered(task_with(REFUSED["a lookahead"][0]), "gemini")[2]
    assert listed["properties"]["a"] == TEXT | {"description": '{"pattern": "^(?!x)"}'}


def test_an_acceptable_schema_reaches_an_mcp_host_as_it_is():
    original = DRAFT_7 | schema(
        z={"type": "string", "pattern": r"^\(?!\d+$", "x-kind": 1},
        kids={"type": "array", "items": ref("")},
        a={"oneOf": [ref("/definitions/n"), {"type": "null"}]},
    )
    original |= {"definitions": {"n": NUMBER}, "additionalProperties": False}
    listed = dict(offered(task_with(original), "mcp")[2])
    del listed["x-orchestration"]
    assert (listed, list(listed["properties"])) == (original, ["z", "kids", "a"])


@pytest.mark.parametrize("case", NOT_STRICT)
def test_a_tool_past_a_limit_of_strict_mode_is_offered_whole_without_it(case):
    original = NOT_STRICT[case]
    assert offered(task_with(original), "openai", strict=True)[2:] == (original, False)


@pytest.mark.parametrize(
    ("original", "fault"),
    [
        (NOT_STRICT["a large enum"], "1,000 enum values"),
        (NOT_STRICT["a wordy enum"], "15,000 characters"),
        (NOT_STRICT["a quote in a value"], "a quote"),
        (NOT_STRICT["many properties"], "5,000 properties"),
        (NOT_STRICT["long names"], "120,000 characters"),
        (NOT_STRICT["eleven levels"], "10 levels"),
        (schema(a="string"), "an optional property"),
        (schema(a="string"), "an open object"),
        (schema(a={"enum": [1]}), "without a type"),
        (schema(a=TEXT | {"minLength": 1}), "minLength"),
    ],
)
def test_the_checker_knows_the_limits_of_openais_strict_mode(original, fault):
    assert fault in " ".join(unadapted("openai", original, strict=True))


def test_the_checker_knows_the_limits_of_a_whole_list():
    assert unadapted("openai", schema(), count=129) == ["too many tools"]
    assert "1,024" in str(unadapted("openai", schema(), about="a" * 1025))
    assert "name" in str(unadapted("anthropic", schema(**{"$filter": "string"})))
    found = unadapted("anthropic", schema(a={"anyOf": [ref("")]}), strict=True, count=25)
    assert all(word in str(found) for word in ("tools", "optional", "unions", "recursion"))


@pytest.mark.parametrize("format_name", provider_limits.STRICT_FORMATS)
def test_references_and_untyped_values_can_be_strict(format_name):
    original = schema(
        a=schema(n="integer"),
        b=ref("/properties/a") | {"description": "The same."},
        c={"enum": ["x", 1, None]},
        d={"const": "x"},
    )
    tools = task_with(original).tools(format=format_name, strict=True)["tools"]
    assert faults(format_name, tools) == []
    assert declarations(format_name, tools)[0][3]


def test_a_long_description_goes_on_in_the_schema_for_openai():
    words = [f"word{n}" for n in range(400)]
    task = task_with(schema(), description=" ".join(words))
    for strict in (False, True):
        _, about, listed, _ = offered(task, "openai", strict)
        assert len(about) <= 1024
        assert f"{about}{listed['description']}".replace("…", "").split()[:400] == words
    assert offered(task, "anthropic")[1].split()[:400] == words


@pytest.mark.parametrize(("format_name", "most"), [("openai", 128), ("gemini", 512)])
def test_more_tools_than_a_provider_takes_become_a_shortlist(format_name, most):
    def names(count):
        task = gate_task(*(read(f"t{n}") for n in range(count)))
        return [
            each[0] for each in declarations(format_name, task.tools(format=format_name)["tools"])
        ]

    assert "callwarden_find_tools" not in names(most - 2)
    listed = names(most - 1)
    assert len(listed) == most
    assert {"callwarden_find_tools", "callwarden_call_tool"} <= set(listed)
