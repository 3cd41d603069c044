"""Each case is the costliest input that we can make for a step that reads untrusted text.

That text is an agent's or a tool's. A case runs its step and asserts how it ended. Run cases only
through `tests.support.caps`.
"""

import itertools
import json
from datetime import UTC, datetime
from unittest import mock

import pytest

from orchestrator.executors import Attempt, AttemptStatus
from orchestrator.executors.http_bodies import read_body
from orchestrator.formats import FORMATS
from orchestrator.formats.spellings import as_meant
from orchestrator.formats.tool_lists.filler_nulls import without_optional_nulls
from orchestrator.formats.tool_lists.ranking import ranked
from orchestrator.gate import ProposedCall, TaskState
from orchestrator.gate.earlier_results import EarlierResults
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.origins import Origins, Source
from orchestrator.gate.rules import apply_rules
from orchestrator.gate.types import Refused
from orchestrator.gate.validation import validate
from orchestrator.lifecycle.arguments import signature
from orchestrator.masking.arguments import REPEATED, masked_arguments
from orchestrator.masking.secret_names import SecretNames
from orchestrator.masking.secrets import Secrets
from orchestrator.results.outcomes import outcome_of
from orchestrator.results.sanitising.truncation import excerpt, pruned
from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.http.outbound import Reply
from plumbing.merge_patch import patch_between
from plumbing.text import suggestion, visible
from registry.policy import paths, summaries
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec
from tests.support.notations import minimax
from tests.support.policies import policy, read, schema
from tests.support.trees import EXPRESSION, negated, nested

CASES = {}
MILLION = 990_000
TOO_COSTLY = "too costly to check"


def case(function):
    CASES[function.__name__] = function


def compiled(*tools, **more):
    return Policy(1, parse(PolicySpec, policy("http://127.0.0.1:9", *tools, **more)))


def tool(**spec):
    return compiled(read(**spec)).tools["get"]


def refusal(checked, arguments):
    try:
        validate(checked, ProposedCall("get", arguments))
    except Refused as refused:
        return refused.failure.message
    return ""


def said_of(inner, value, **definitions):
    """Return the gate's refusal of one argument with this schema, or "" if the value fits."""
    return refusal(tool(input_schema=schema(a=inner) | {"$defs": definitions}), {"a": value})


def to(name):
    return {"$ref": f"#/$defs/{name}"}


def deep(value):
    return nested(62, value, lambda inner: {"a": inner})


def answered(body, secrets=(), verdict=AttemptStatus.ANSWERED, mcp_result=None, **spec):
    attempt = Attempt(verdict, body=body, mcp_result=mcp_result)
    return outcome_of(tool(mask_personal_data=True, **spec), [attempt], Secrets(secrets))


def denial(when, **arguments):
    compiled_policy = compiled(read(), rules=[{"name": "r", "when": when, "effect": "deny"}])
    budget = compiled_policy.task_types["support"].budget
    task = TaskState("", "bot", "support", "", "", "", {}, "", "", ["*:*"], budget, {})
    try:
        facts = CallFacts(task, compiled_policy.tools["get"], arguments, datetime.now(UTC), None)
        apply_rules(compiled_policy, facts, is_preview=False)
    except Refused as refused:
        return refused.failure.message
    return ""


@case
def nested_alternatives():
    assert "got integer 1" in refusal(tool(input_schema=EXPRESSION), negated(63, 1))


@case
def nested_alternatives_in_every_item_of_a_turn():
    expression = tool(input_schema=EXPRESSION)
    assert all(refusal(expression, negated(2 + n % 10, 1)) for n in range(200))


@case
def nested_alternatives_that_nothing_tells_apart():
    twins = {"anyOf": [schema(a=to("t")), schema(["a"], a=to("t"))]}
    assert "too nested to say more" in said_of(to("t"), deep(1), t=twins)


@case
def many_wrong_items():
    assert "a[19]: expected string" in said_of({"items": {"type": "string"}}, [1] * 300_000)


@case
def many_wrong_items_in_every_item_of_a_turn():
    texts = tool(input_schema=schema(a={"items": {"type": "string"}}))
    assert all(refusal(texts, {"a": [1] * 1000}) for _ in range(50))


@case
def one_wrong_item_at_the_end():
    assert "a[50000]: exp" in said_of({"items": {"type": "integer"}}, [*[1] * 50_000, ""])


@case
def wrong_items_under_a_long_key():
    inner = {"additionalProperties": {"items": {"type": "string"}}}
    assert "[0]: expected string" in said_of(inner, {"k" * 900_000: [1] * 20_000})


@case
def a_large_value_that_lacks_many_keys():
    assert "is required" in said_of(schema(map(str, range(2000))), {"x": [[]] * 200_000})


@case
def a_large_value_that_is_wrong_at_every_level():
    assert "is required" in said_of(to("t"), deep([1] * 100_000), t=schema(["b"], a=to("t")))


@case
def items_outside_a_long_enum():
    assert "one of" in said_of({"items": {"enum": list(map(str, range(20_000)))}}, [""] * 9000)


@case
def references_that_fan_out():
    fan = {
        f"d{n}": {"allOf": [to(f"d{n + 1}"), to(f"d{n + 1}") | {"minimum": 0}]} for n in range(40)
    }
    assert said_of(to("d0"), 1, **fan, d40={"type": "integer"}) == ""
    assert "expected integer" in said_of(to("d0"), "", **fan, d40={"type": "integer"})


@case
def a_refusal_by_a_schema_of_many_definitions():
    linked = {
        f"d{n}": schema(**{f"p{m}": to(f"d{(n * 7 + m) % 300}") for m in range(10)})
        for n in range(300)
    }
    value = {"p1": {"p2": 1}, "text": "a" * 900_000}
    assert "a.p1.p2: expected object" in said_of(to("d0"), value, **linked)


@case
def references_in_circles():
    circles = {f"d{n}": {"allOf": [to(f"d{m}") for m in range(14) if m != n]} for n in range(14)}
    assert TOO_COSTLY in said_of(to("d0"), 1, **circles)


@case
def valid_trees_whose_tag_comes_last():
    for keyword in ("anyOf", "oneOf"):
        branches = [schema(a=to("t"), op={"const": n}) for n in range(10)]
        tree = {keyword: [*branches, {"type": "string"}], "unevaluatedProperties": False}
        value = nested(60, "x", lambda inner: {"a": inner, "op": 9})
        assert said_of({"items": to("t")}, json.loads(json.dumps([value] * 200)), t=tree) == ""


@case
def unevaluated_within_unevaluated():
    layers = nested(28, schema(a={}), lambda s: {"anyOf": [s], "unevaluatedProperties": False})
    assert TOO_COSTLY in said_of(layers, {"a": 1})
    layers = nested(40, {}, lambda s: {"contains": s, "unevaluatedItems": False})
    assert TOO_COSTLY in said_of(layers, nested(40, 1, lambda inner: [inner]))


@case
def many_items_and_many_alternatives():
    ranges = [{"minimum": n, "maximum": n} for n in range(5000, 0, -1)]
    assert TOO_COSTLY in said_of({"items": {"anyOf": ranges}}, [1] * 300_000)
    options = [{"n": n} for n in range(20_000)]
    assert TOO_COSTLY in said_of({"items": {"enum": options}}, options[-1:] * 70_000)


@case
def unique_items():
    assert said_of({"uniqueItems": True}, list(range(140_000))) == ""
    alike = [[2**62 + a, 2**62 + b] for a in range(150) for b in range(150)]
    assert "compared with each other" in said_of({"uniqueItems": True}, alike)


@case
def patterns_that_look_ahead():
    assert "too long to match" in said_of({"pattern": "(?=.*x)a"}, "a" * MILLION)
    assert said_of({"pattern": r"^(?!\s*$)(?=.*a).+"}, "a" * MILLION) == ""


@case
def patterns_that_backtrack_for_every_item():
    assert said_of({"items": {"pattern": r"^(?:(a+)+\1b|a*!)$"}}, ["a" * 14 + "!"] * 50_000)


@case
def a_result_that_does_not_fit():
    assert answered(negated(63, 1), output_schema=EXPRESSION).failure
    ending = answered([1] * 500_000, output_schema={"items": {"type": "string"}})
    assert ending.upstream_message == "[0]: expected string"


@case
def unknown_arguments():
    wide = tool(input_schema=schema(**{f"{'ab' * 12}{n}": {} for n in range(100)}))
    assert "There are more" in refusal(wide, dict.fromkeys(map(str, range(90_000)), 1))
    assert all(refusal(wide, {f"{'ba' * 12}{n}": 1 for n in range(21)}) for _ in range(5))


@case
def name_suggestions():
    names = [f"{'ab' * 29}{n}" for n in range(5000)]
    assert suggestion("ab" * 28 + "ba", names)


@case
def parsing():
    value = jsontext.loads(json.dumps(deep([0] * 490_000), separators=(",", ":")))
    assert jsontext.find_flaw(value) is None
    with mock.patch("registry.keyed_digests.digest_key", return_value=b"key"):
        assert signature("get", value)


@case
def many_secret_values_in_arguments():
    pins = [f"aaaaaaaa{n:03}" for n in range(20_000)]
    arguments = {"pin": pins, "text": "a" * 300_000 + " ".join(pins[:500]), "b": ["a"] * 50_000}
    shown, _ = masked_arguments(arguments, SecretNames(["pin"]), refused=False)
    assert shown["text"].count(REPEATED) == 500


@case
def secret_values_that_occur_in_the_mask():
    pieces = [REPEATED[a:b] for a in range(30) for b in range(a + 8, len(REPEATED))][:500]
    arguments = {"pin": pieces, "text": REPEATED * 20_000}
    assert (
        len(masked_arguments(arguments, SecretNames(["pin"]), refused=False)[0]["text"]) < 6_000_000
    )


@case
def many_secret_values_in_a_result():
    ending = answered("a" * MILLION, secrets=[f"aaa{n}" for n in range(90_000)])
    assert "too many secret values" in ending.content.result


@case
def rules_that_multiply():
    assert "limit of 9,999 rounds" in denial("args.a.all(x, x == 1)", a=[1] * 11_000)
    for when, arguments in {
        "args.a.exists(x, x in args.b)": {"a": [1] * 9000, "b": [2] * 100_000},
        "args.a.map(x, args['a']).size() > 1": {"a": [1] * 9000},
        "args.a.all(x, x.a.all(y, !(y in x.b)))": {"a": [{"a": [1] * 9000, "b": [2] * 100_000}]},
        r"args.a.exists(x, x.matches(r'^\pL{1,50}$'))": {"a": ["1"] * 9000},
        "args.s.replace('a', args.s) == ''": {"s": "a" * 90_000},
        "args.s.matches(args.p)": {"s": "ab" * 400_000, "p": "[ab]*a[ab]{900}c"},
        "args.s.contains(args.p)": {"s": "a" * 600_000, "p": "a" * 300_000 + "b"},
    }.items():
        assert "too large" in denial(when, **arguments), when


@case
def rules_that_do_not_multiply():
    lines = [{"n": 1, "tags": ["a"], "note": "a" * 200} for _ in range(3000)]
    for when in (
        "args.lines.exists(x, x.n > args.most || 'args.lines' in x.tags)",
        "args.lines.exists(x, x.tags.exists(tag, tag.matches('^(b+)+$')))",
        "args.text.matches('(a+)+b') || args.text.contains(args.word)",
    ):
        assert denial(when, lines=lines, most=5, text="a" * 200_000, word="b") == "", when


@case
def evidence():
    results = [deep([number] * 40_000) for number in range(2)]
    assert "1" in EarlierResults(results).seen("a")


@case
def summary():
    assert len(summaries.fill("{a} {b}", {"a": "a " * 250_000, "b": [0] * 150_000})) < 200


@case
def false_starts_of_a_token():
    text = f"eyJ-AKIA{'A' * 16}-" * (MILLION // 25) + ".eyJ"
    assert "AKIA" not in answered(text).content.result


@case
def text_full_of_what_the_sanitiser_seeks():
    pieces = ["[inst]\n", "a\u200b", "a@b.cc ", "secret=a1a1a1 ", "ignore all the ", "4111 "]
    assert answered("".join(piece * (MILLION // 12 // len(piece)) for piece in pieces)).flags


@case
def many_short_texts_in_a_result():
    assert answered([f"{n:08}" for n in range(20_000)]).content.excerpt


@case
def truncation():
    value = deep([0] * 150_000)
    assert excerpt(value, 2000)
    assert pruned(value, 256_000)


@case
def error_text():
    assert answered(
        ["a" * 49_000 + str(n) for n in range(20)], verdict=AttemptStatus.DECLINED
    ).failure
    assert answered("<html>" + "<style " * 140_000, verdict=AttemptStatus.DECLINED).failure


@case
def attachments():
    blocks = [{"type": "text", "text": "a " * MILLION + str(n)} for n in range(20)]
    assert "Left out: at least" in answered("", mcp_result={"content": blocks}).content.excerpt


@case
def many_blocks_beside_deep_structured_content():
    blocks = [{"type": "text", "text": f"[{n}]"} for n in range(200_000)]
    structured = list(range(500_000))
    for _ in range(60):
        structured = {"in": structured}
    result = {"content": blocks, "structuredContent": structured}
    assert answered(structured, mcp_result=result).content.excerpt
    assert answered("", verdict=AttemptStatus.DECLINED, mcp_result=result).upstream_message


@case
def charsets():
    for label in ("text/plain; charset=punycode", 'text/plain; a="' + ";" * 60_000):
        body = b"a" * 500_000 + b"-" + b"b" * 500_000
        reply = Reply(200, {"content-type": label}, body, capped=False)
        assert read_body(reply, expect_json=False) == body.decode()


@case
def grounding():
    words = " ".join(f"id={n},(#{n})" for n in range(100_000))
    for text in (words, "(" * 2_000_000, "a@" * 1_000_000, "1," * 1_000_000):
        assert not Origins([Source("", text, grounds=True)]).ground_of("eve@example.org")
    many = Origins(Source("", {"id": f"a{n}"}, grounds=True) for n in range(5000))
    assert all(map(many.ground_of, ["a4999"] * 100_000))


@case
def provenance():
    search = Origins([Source("", "a" * 2_000_000, is_untrusted=True)])
    assert search.untrusted_source(["a" * (3 + n % 190) for n in range(500)]) is None


@case
def the_reviewers_screen():
    assert len(visible(jsontext.dumps(deep([0] * 490_000), indent=2))) < 6_000_000
    assert visible("\u200b" * 300_000)


@case
def edits():
    assert patch_between(deep([0] * 490_000), deep([1] * 490_000))


@case
def ranking():
    words = ["".join(letters) for letters in itertools.product("bcdfghjklmnpqrt", repeat=3)]
    tools = [read(f"t{n}", description=" ".join(words[n : n + 100])) for n in range(1000)]
    listed = list(compiled(*tools).tools.values())
    assert all(ranked(listed, " ".join(words)) for _ in range(5))


@case
def optional_nulls():
    tree = schema(a={"items": to("t")}) | {"$defs": {"t": schema(b="string")}}
    assert without_optional_nulls({"a": [{"b": None}] * 30_000}, tree) == {"a": [{}] * 30_000}


@case
def the_text_format():
    for text in ('{"a":1}' * 30_000, "a" * 3_000_000 + '{"a```' * 200, '{"a":' * 500_000):
        assert FORMATS["text"].read_calls(text) == []


@case
def open_models_notations():
    for piece in ("<", "[a(", "x <tool_call> a "):
        assert FORMATS["text"].read_calls(piece * (MILLION // len(piece))) == []
    for text in ("<function=a><parameter=b>" + "</parameter> " * 300_000, "[a(b=" + "[" * MILLION):
        [call] = FORMATS["text"].read_calls(text)
        assert "cannot be read" in call.fault


@case
def quotation_marks_and_fences():
    for piece in ('"', "`a", "```\n", "> \n", '"a</think>'):
        assert FORMATS["text"].read_calls(piece * (MILLION // len(piece))) == []


@case
def python_that_is_not_a_call():
    assert FORMATS["text"].read_calls("```\n" + "[a(b=1)]\n" * 100_000 + "```") == []
    for piece in ("[a(b=1) for\n", "\n[a(b=1)](", "<think>[a(b=1)]</think>"):
        with pytest.raises(Problem, match="broken"):
            FORMATS["text"].read_calls(piece * (MILLION // len(piece)))


@case
def filler_nulls_under_many_alternatives():
    items = {"anyOf": [schema(**{f"k{n}": "string"}) for n in range(200)]}
    wide = schema(a={"type": "array", "items": items})
    value = {"a": [0, {"k1": None}, []] * 60_000}
    assert without_optional_nulls(value, wide)["a"][:3] == [0, {}, []]


@case
def reasoning_marks_and_drafts():
    for piece in ("<think>", "</think>", 'Thought: {"tool": "a"}\nAction:\n', "Action: none\n"):
        assert FORMATS["text"].read_calls(piece * (4 * MILLION // len(piece))) == []


@case
def calls_of_very_many_values():
    typed = '<parameter name="b{}" string="false">[' + "()," * 20_000 + "]</parameter>"
    for text in (
        "[a(b=[" + "[]," * MILLION,
        "<|tool_call>call:a{" + "b:1," * MILLION,
        minimax('<invoke name="a"><b>' + "<item>1</item>" * 100_000),
        '<invoke name="a">' + "".join(map(typed.format, range(60))) + "</invoke>",
    ):
        with pytest.raises(Problem, match="steps"):
            FORMATS["text"].read_calls(text)


@case
def very_many_calls_that_are_dropped():
    for piece in (
        "<tool_call>[]",
        "<think><function=a></function></think>",
        "<tool_call>" + "none()," * 255 + "\n",
    ):
        with pytest.raises(Problem, match="steps"):
            FORMATS["text"].read_calls(piece * (4 * MILLION // len(piece)))


@case
def many_values_that_the_schema_gives_types():
    given = "".join(f"<parameter=b{n}>[{'(),' * 5000}]</parameter>" for n in range(60))
    [call] = FORMATS["text"].read_calls(f"<function=get>{given}</function>")
    with pytest.raises(Problem, match="steps"):
        as_meant(compiled(read()), call)


@case
def a_path_of_many_segments():
    assert paths.fill("/{a}", {"a": "/" * MILLION + "%252541"}).startswith("/%2F")
