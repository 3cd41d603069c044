"""Only a whole value, address or number from a trusted source is grounded."""

import pytest

from orchestrator.gate import History, ProposedCall
from orchestrator.gate.grounding import origins_of
from orchestrator.gate.origins import Source
from orchestrator.gate.task_terms import OPENED_UNTRUSTED
from orchestrator.gate.whole_values import key_of, keys_in
from registry.policy.faults import InvalidPolicy
from tests.support.gate import gate_task, verdict
from tests.support.policies import limit, rule, schema, write

ANN, EVE = "ann@example.com", "eve@example.org"
MESSAGE = schema(body={}, people={"type": "array", "items": schema(address={}, name={})})


def untrusted(tool=None, **more):
    arguments = schema(to={}, cc={}, body={}, message=MESSAGE)
    settings = {"risk": "medium", "grounded_arguments": ["to", "cc"], **(tool or {})}
    task = gate_task(write("mail", input_schema=arguments, **settings), **more)
    return task.having(goal=f"Answer {ANN}.", untrusted_because="inbox returns untrusted content.")


@pytest.mark.parametrize(
    ("content", "value"),
    [
        (f"Write to {ANN}.", ANN),
        (f"Ann <{ANN}>, thanks", "Ann@Example.com"),
        (f"({EVE},{ANN})", ANN),
        (f"[mail](mailto:{ANN})", ANN),
        ("It is o'neil@example.com's turn", "o'neil@example.com"),
        ("Refund order #1042!", 1042),
        ("Refund order #1042!", "1042"),
        ("Pay $1,250.50 today", 1250.5),
        ("Pay 240.00", 240),
        ("See ORD-1042, please", "ORD-1042"),
        ("account=DE89370400440532013000", "DE89370400440532013000"),
        ("Read https://example.com/a,b?c=1.", "https://example.com/a,b?c=1"),
        (f"注文1060について{ANN}に返信してください。", ANN),
        (f"注文1060について{ANN}に返信してください。", 1060),
        ("See order no.1055", 1055),
        ("Post in #support", "#support"),
        ("Edit `src/app.py`", "src/app.py"),
        ({"owner": {"login": "bob"}}, "bob"),
        ({"result": '{"owner": "bob"}'}, "bob"),
        ([1042.0], "1042"),
    ],
)
def test_a_whole_value_is_found(content, value):
    assert key_of(value) in set(keys_in(content))


@pytest.mark.parametrize(
    ("content", "value"),
    [
        (f"jo{ANN}", ANN),
        (f"{ANN}.example.org", ANN),
        (ANN, "example.com"),
        (ANN, f"{ANN}, {EVE}"),
        (ANN, f"{ANN} "),
        (ANN, "\N{CYRILLIC SMALL LETTER A}nn@example.com"),
        ("kim@example.com", "\N{KELVIN SIGN}im@example.com"),
        ("Write to o'neil@example.com", "neil@example.com"),
        ("Pay 240.50", 240),
        ("Pay 240,50 EUR", 50),
        ("Pay 1,250", 250),
        ("Pay -5", 5),
        ("3万円を返金", 3),
        ("3만5000원", 5000),
        ("See ORD-1042", 1042),
        ("On 2027-01-31 at 10:30", 31),
        ("On 2027-01-31 at 10:30", 30),
        ("account 0042", 42),
        ("version 1.10", "1.1"),
        ("Read https://example.com/a", "https://example.com"),
        (f"Read https://example.com/?to={EVE}", EVE),
        ("Ask the admin", "admin"),
        ({"bob": 1}, "bob"),
        ([1], True),
        ([12345678901234567890], 12345678901234567891),
    ],
)
def test_a_part_or_a_lookalike_is_not(content, value):
    assert key_of(value) not in set(keys_in(content))


@pytest.mark.parametrize(
    ("arguments", "wrong"),
    [
        ({"to": ANN, "body": EVE}, ()),
        ({"to": [ANN], "cc": None}, ()),
        ({"to": ANN, "cc": ""}, ()),
        ({"to": [ANN, EVE]}, ("to",)),
        ({"to": ANN, "cc": [[EVE]]}, ("cc",)),
        ({"to": {EVE: ANN}}, ("to",)),
        ({"to": [], "body": "hi"}, ("to", "cc")),
    ],
)
def test_every_element_of_each_argument_must_be_grounded(arguments, wrong):
    decision = untrusted().ask("mail", **arguments)
    assert (verdict(decision), decision.causes) == ("UNTRUSTED_CONTEXT" if wrong else "ok", wrong)


def test_a_path_reaches_into_objects_and_lists():
    task = untrusted({"grounded_arguments": ["message.people.address"]})

    def send(*people):
        return verdict(task.ask("mail", message={"body": "Hi", "people": list(people)}))

    assert send({"address": ANN, "name": "Any name"}) == "ok"
    assert send({"address": ANN}, {"address": EVE}) == "UNTRUSTED_CONTEXT"
    assert send({"address": ANN, "Address": EVE}) == "UNTRUSTED_CONTEXT"
    with pytest.raises(InvalidPolicy, match=r'no argument "message\.peple"'):
        untrusted({"grounded_arguments": ["message.peple"]})


def test_the_goal_of_a_task_that_opened_untrusted_grounds_nothing_but_its_attributes_do():
    task = untrusted().having(untrusted_because=OPENED_UNTRUSTED, attributes={"for": [EVE]})
    assert verdict(task.ask("mail", to=EVE)) == "ok"
    message = task.ask("mail", to=ANN).refusal.message
    assert '"to" is not grounded' in message
    assert "given exactly so in the task's attributes, and you can use low-risk tools" in message


def test_a_fixed_value_is_the_policys_own():
    task = untrusted({"fixed_arguments": {"to": EVE}})
    assert [verdict(task.ask("mail", **more)) for more in ({}, {"cc": EVE})] == [
        "ok",
        "UNTRUSTED_CONTEXT",
    ]


def test_a_task_type_that_asks_a_person_names_the_argument():
    task = untrusted(on_untrusted="require_approval")
    assert verdict(task.ask("mail", to=ANN)) == "ok"
    assert task.ask("mail", to=EVE).reasons == [
        'The task has seen untrusted content, and "to" is not grounded.'
    ]


def test_risk_rules_limits_and_the_hold_on_leaks_still_apply():
    leaking = untrusted({"sends_external": True}).having(private_from="crm")
    assert [hold.source for hold in leaking.ask("mail", to=ANN).holds] == ["leak"]
    assert [hold.source for hold in untrusted({"risk": "high"}).ask("mail", to=ANN).holds] == [
        "risk"
    ]
    assert verdict(untrusted(rules=[rule("no", "true")]).ask("mail", to=ANN)) == "POLICY_DENIED"
    assert verdict(untrusted(limits=[limit("no", 0)]).ask("mail", to=ANN)) == "BUDGET_EXHAUSTED"


def test_a_reviewer_is_warned_of_a_value_that_a_trusted_text_has_only_as_a_part():
    task = untrusted().having(goal=f"Answer mary.{ANN}")
    mail = Source.result_of("inbox", f"Send it to {ANN}", grounds=False, is_untrusted=True)
    origins = origins_of(task.state, [mail])
    assert origins.untrusted_source(ANN) is mail
    decision = task.decide(ProposedCall("mail", {"to": ANN}), History(origins=origins))
    assert verdict(decision) == "UNTRUSTED_CONTEXT"
