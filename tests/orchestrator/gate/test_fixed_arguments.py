"""A fixed argument is kept from the model, and the gate decides as if the model had sent it."""

import json

import pytest

from governance.kept_tests import case_of
from governance.lint import tools as tool_lint
from governance.tester import try_case
from orchestrator.gate import History, ProposedCall
from orchestrator.gate.earlier_results import EarlierResults
from registry.policy.faults import InvalidPolicy
from registry.policy.schemas import compile_schema
from tests.support.gate import gate_task, verdict
from tests.support.policies import contract, read, rule, schema, write
from tests.support.policy_files import compiled

TOKEN = {"env": "CALLWARDEN_SECRET_FROM_ENV"}
FIXED = {"sender": "desk", "token": TOKEN}
PARTS = {
    "sender": {"enum": ["desk", "boss"]},
    "token": {"pattern": "^x-"},
    "to": {"type": "string"},
}
PLAIN = {"type": "object", "required": list(PARTS), "properties": PARTS}
CLOSED = PLAIN | {"additionalProperties": False}
BOSS = schema(["sender", "order"], sender={"const": "boss"}, order="string")


def mail(input_schema=PLAIN, fixed=FIXED, **more):
    return write("mail", input_schema=input_schema, fixed_arguments=fixed, **more)


@pytest.mark.parametrize(
    "input_schema",
    [
        PLAIN,
        CLOSED,
        CLOSED | {"$schema": "http://json-schema.org/draft-04/schema#"},
        {"$ref": "#/$defs/mail", "$defs": {"mail": CLOSED}},
        {"allOf": [schema(["token"], token=PARTS["token"]), PLAIN], "unevaluatedProperties": False},
        {"oneOf": [BOSS, PLAIN]},
        PLAIN | {"if": {"properties": {"sender": {"const": "boss"}}}, "then": {"required": ["x"]}},
        {"properties": PARTS, "dependentRequired": {"sender": ["to"], "to": ["token"]}},
        schema(["to"], to="string") | {"additionalProperties": False},
    ],
)
def test_however_a_schema_declares_them_the_model_sends_only_the_rest(input_schema):
    task = gate_task(mail(input_schema, **contract(batch={})))
    offered = compile_schema(task.policy.tools["mail"].offered_schema)
    assert offered.is_valid({"to": "a"})
    assert not offered.is_valid({})
    assert verdict(task.ask("mail", to="a")) == "ok"
    said = [task.ask("mail").reasons, task.ask("mail", to="a", zzz=1).reasons]
    shown = json.dumps([said, task.tools(format="native")["tools"]])
    assert "mail_batch" in shown
    assert [name for name in FIXED if name in shown] == []


def test_a_nested_value_that_shares_a_definition_keeps_all_of_it():
    part = CLOSED | {"properties": PARTS | {"copy": {"$ref": "#/$defs/mail"}}}
    task = gate_task(mail({"$ref": "#/$defs/mail", "$defs": {"mail": part}}))
    offered = compile_schema(task.policy.tools["mail"].offered_schema)
    for token, fits in [("x-1", True), ("1", False)]:
        arguments = {"to": "a", "copy": {"sender": "boss", "token": token, "to": "b"}}
        assert offered.is_valid(arguments) == fits
        assert (verdict(task.ask("mail", **arguments)) == "ok") == fits


def test_an_argument_that_refers_to_a_fixed_one_keeps_its_schema():
    task = gate_task(mail(schema(**PARTS, other={"$ref": "#/properties/token"})))
    assert not compile_schema(task.policy.tools["mail"].offered_schema).is_valid({"other": "1"})
    assert verdict(task.ask("mail", other="1")) == "INVALID_ARGUMENTS"


@pytest.mark.parametrize(
    "name", ["sender", "Sender", "TOKEN", "\u017fender", "to\u212aen", "to_ken"]
)
@pytest.mark.parametrize("value", ["desk", None])
def test_a_model_cannot_set_one_even_where_any_argument_is_accepted(name, value):
    task = gate_task(mail(PLAIN | {"additionalProperties": True}))
    refused = task.ask("mail", to="a", **{name: value})
    assert verdict(refused) == "INVALID_ARGUMENTS"
    assert "is set by the policy" in refused.refusal.message


def test_rules_totals_dependencies_and_the_tester_see_them():
    needs = contract(depends_on=[{"tool": "get", "required_fields": ["sender"]}])
    task = gate_task(
        read(),
        mail(fixed=FIXED | {"fee": 6}, **needs),
        rules=[rule("r", 'args.sender == "desk" && args.token == "[secret]"', "require_approval")],
        budget={"totals": [{"tool": "mail", "argument": "fee", "max": 10}]},
    )
    proposed = ProposedCall("mail", {"to": "a"})
    met, unmet = (
        task.decide(proposed, History(earlier_results={"get": EarlierResults([{"sender": name}])}))
        for name in ("desk", "boss")
    )
    assert (verdict(met), verdict(unmet)) == ("held", "DEPENDENCY_UNMET")
    assert met.charge["total:mail|fee"] == 6
    case = case_of({"task": {"type": "support"}, "call": {"tool": proposed.name}})
    assert try_case(task.policy, case, proposed)[0].reasons == met.reasons


def test_a_default_reaches_the_tools_that_have_a_place_for_it():
    tools = compiled(
        read("declares", input_schema=schema(Token="string")),
        read("spells", input_schema=schema(to_ken="string")),
        read("takes_any"),
        read("allows", input_schema=schema(), unknown_arguments="allow"),
        read("places", input_schema=schema(), http={"method": "GET", "path": "/{token}"}),
        read("lacks", input_schema=schema(q="string")),
        read("adds", fixed_arguments={"channel": "c"}),
        read("replaces", fixed_arguments={"token": "own"}),
        read("declines", fixed_arguments={}),
        upstream={"defaults": {"fixed_arguments": {"token": TOKEN}}},
    ).tools
    assert {name: tool.spec.fixed_arguments for name, tool in tools.items()} == {
        "declares": {"Token": TOKEN},
        "spells": {"to_ken": TOKEN},
        **{name: {"token": TOKEN} for name in ("takes_any", "allows", "places")},
        "lacks": {},
        "adds": {"token": TOKEN, "channel": "c"},
        "replaces": {"token": "own"},
        "declines": {},
    }


@pytest.mark.parametrize(
    ("tool", "expected"),
    [
        (mail(fixed={"sender": "anybody"}), "fixed_arguments.sender: This does not fit"),
        (mail(fixed={"Sender": "desk"}), 'The input schema spells this "sender"'),
        (mail(fixed={"sen_der": "desk"}), 'The input schema spells this "sender"'),
        (mail(fixed={"token": {"env": "HOME"}}), "fixed_arguments.token: This reads as a cred"),
        (mail(fixed={"auth": {"user": "me", "key": TOKEN}}), "an argument's whole value"),
        (mail(preview={"tool": "get", "arguments": {"q": "token"}}), "handed a credential"),
        (mail(preview={"tool": "get", "arguments": {"team": "to"}}), "a fixed argument of get"),
        (mail({"$ref": "#a", "$defs": {"a": PLAIN | {"$anchor": "a"}}}), "no plain #/ path"),
    ],
)
def test_what_could_not_work_is_refused_by_name(tool, expected):
    with pytest.raises(InvalidPolicy, match=expected):
        compiled(tool, read(input_schema=schema(q="string"), fixed_arguments={"team": 1}))


WHOLE = {"method": "POST", "path": "/put", "body_argument": "body"}
OPEN = schema(body="object") | {"additionalProperties": True}
DATABASE = {"kind": "postgres", "url": "postgresql://shop@127.0.0.1/shop"}
DRY_RUN = {"fixed_arguments": {"dry_run": True}}


@pytest.mark.parametrize(
    ("binding", "upstream"),
    [
        ({"http": WHOLE}, {}),
        ({"http": WHOLE | {"body": "form", "fields": {"dry_run": {"style": "json"}}}}, {}),
        ({"http": None, "sql": {"statement": "SELECT %(body)s"}}, DATABASE),
        ({"http": None, "mcp": {"method": "resources/read"}}, {"kind": "mcp"}),
    ],
)
def test_one_that_would_not_be_sent_is_a_fault_and_is_never_inherited(binding, upstream):
    tool = read(input_schema=OPEN, **binding)
    with pytest.raises(InvalidPolicy, match=r"fixed_arguments\.dry_run: This would never be sent"):
        compiled(tool | DRY_RUN, upstream=upstream)
    assert compiled(tool, upstream=upstream | {"defaults": DRY_RUN}).tools["get"].fixed.shown == {}


@pytest.mark.parametrize(
    ("binding", "upstream"),
    [
        ({"http": WHOLE | {"parameters": {"dry_run": {"in": "query"}}}}, {}),
        ({"http": WHOLE | {"path": "/put/{dry_run}"}}, {}),
        ({"http": None, "sql": {"statement": "SELECT %(dry_run)s"}}, DATABASE),
    ],
)
def test_one_that_the_binding_places_is_kept(binding, upstream):
    tool = read(input_schema=OPEN, **binding)
    for policy in (
        compiled(tool | DRY_RUN, upstream=upstream),
        compiled(tool, upstream=upstream | {"defaults": DRY_RUN}),
    ):
        assert policy.tools["get"].fixed.shown == {"dry_run": True}


def test_a_wrong_default_is_named_on_its_upstream():
    defaults = {"defaults": {"fixed_arguments": {"sender": "anybody"}}}
    with pytest.raises(InvalidPolicy, match=r"defaults\.fixed_arguments\.sender: For mail"):
        compiled(mail(fixed={"to": "a"}), upstream=defaults)


def test_a_stored_credential_needs_an_upstream_with_an_origin():
    tool = mail(fixed={"token": {"secret": "mail"}}, http=None, python={"function": "divide"})
    with pytest.raises(InvalidPolicy, match="bound to a URL"):
        compiled(tool, upstream={"kind": "python", "url": ""})


def test_lint_names_a_fixed_argument_that_seems_misspelt():
    defaults = {"defaults": {"fixed_arguments": {"tokn": "t"}}}
    found = dict(
        tool_lint.stray_fixed_arguments(compiled(mail(fixed={"sendr": "a"}), upstream=defaults))
    )
    assert '"tokn"' in found["upstream shop"]
    assert 'Did you mean "sender"?' in found["tool mail"]
