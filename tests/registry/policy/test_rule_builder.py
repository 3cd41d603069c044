"""The rule builder's conditions come out right in the real evaluator, and can be read back."""

import json
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from registry.policy.conditions import CannotEvaluate, Condition, Facts, check_condition
from registry.policy.faults import parse
from registry.policy.rule_builder import BadClause, Comparison, Hours, describe, read_clauses
from registry.policy.rule_builder.hours import DAYS
from registry.policy.spec import ToolSpec
from tests.support import clauses
from tests.support.clauses import NOT_A_READ, argument, built, fact, target
from tests.support.policies import schema, write

ARGUMENTS = schema(
    ["to"],
    to={},
    cc={},
    n={"$ref": "#/$defs/n"},
    word="string",
    tags="array",
    ids={"type": "array", "items": {"type": "integer"}},
    lines={"type": "array", "items": {"type": "object"}},
    hours={"anyOf": [{"type": "integer"}, {"type": "null"}]},
    note={"type": ["string", "null"]},
)
TOOL = parse(ToolSpec, write(input_schema=ARGUMENTS | {"$defs": {"n": {"type": "integer"}}}))
OFFICE = Hours("outside", DAYS[:5], time(9), time(17), "Australia/Sydney")
ABOVE_REMAINDER = Comparison("args", ("amount",), ">", "total", against="target", minus="refunded")
ORDER = {"total": 240, "refunded": 40}
# Whether each holds for a cent less than the remainder, for the remainder, and for a cent more.
ORDERS = {
    ">": [False, False, True],
    ">=": [False, True, True],
    "<": [True, False, False],
    "<=": [True, True, False],
}
# For each kind: the places, then values inside them, outside them, and both or in doubt.
LOCATIONS = {
    "address": (
        "@Example.com, *.kin.org",
        [
            *("a@example.com", "A@EXAMPLE.COM", "o'neil+x@a.b.kin.org", "Zoë <z@example.com>"),
            *('"Doe, Jane" <j@example.com>; b@example.com', '"a@example.com" <a@example.com>'),
            ["a@example.com", "B <b@example.com>"],
        ],
        [
            *("a@notexample.com", "a@example.com.evil.org", "a@mail.example.com", "a@kin.org"),
            *("example.com <a@evil.org>", "a@exampleXcom", "example.com@evil.org"),
            ["a@evil.org", "b@evil.org"],
        ],
        [
            *("a@example.com@evil.org", "a@evil.org@example.com", "a@evil.org, b@example.com"),
            *("b@example.com,a@evil.org", "a@evil.org b@example.com", "root, a@example.com"),
            *('"a@example.com" <b@evil.org>', "a@example.com <b@evil.org>", "a@example.com."),
            *("a@example.com\nBcc: b@evil.org", "a@example.com\n", "a%evil.org@example.com"),
            *('"a@evil.org"@example.com', "=?utf-8?q?a=40evil.org=3e?=@example.com", "example.com"),
            *("a@b.\u212ain.org", "a@ex\u0430mple.com", "a@[192.0.2.1]", "a@example.com(x)", ""),
            *(["a@example.com", "b@evil.org"], [["a@example.com"]], [], None, 7),
            {"email": "a@example.com"},
        ],
    ),
    "url": (
        "example.com *.kin.org",
        ["https://example.com", "HTTP://Example.COM:8080/a@b?c#d", ["https://a.kin.org?q"]],
        ["https://notexample.com", "https://example.com.evil.org", "https://evil.org/example.com"],
        [
            *("https://example.com@evil.org", "https://example.com:1@evil.org", "example.com"),
            *("https://evil.org\\@example.com", "https://example.com#@evil.org", "//example.com"),
            *(
                "https://example.com/ https://evil.org",
                "https://example%2ecom",
                "http://3221225985",
            ),
            *("file://example.com/a", "https://example.com.", "https://exam\tple.com"),
        ],
    ),
    "path": (
        "/srv/my files/, /a.b",
        ["/srv/my files", "/srv/my files/x/.env", "/a.b/c/"],
        ["/srv/my files2/x", "/aXb/c", "/x/a.b"],
        ["/a.b/../etc", "/x/../a.b", "//a.b", "/./a.b", "a.b", "/A.B/c", "/a.b/%2e%2e", "/a.b\\.."],
    ),
}


def judge(*parts, tool=clauses.TOOL, **more):
    """Return a function that says whether the condition holds, or None if it has no answer."""
    source = built(*parts, tool=tool, **more)
    check_condition(source)
    assert built(*read_clauses(source).parts, tool=tool, **more) == source
    condition = Condition(source)

    def holds(args=None, **facts):
        try:
            return condition.holds(Facts({"args": args or {}, **facts}))
        except CannotEvaluate:
            return None

    return holds


def matcher(*parts):
    holds = judge(argument(*parts), tool=TOOL)
    return lambda **arguments: {True: True, False: False}[holds(arguments)]


@pytest.mark.parametrize("kind", LOCATIONS)
def test_a_value_that_is_in_doubt_matches_whichever_way_the_rule_is_put(kind):
    places, inside, outside, both = LOCATIONS[kind]
    values = [*inside, *outside, *both]
    for side, matching in (("inside", inside), ("outside", outside)):
        required, optional = (matcher(name, f"{kind} {side}", places) for name in ("to", "cc"))
        assert [value for value in values if required(to=value)] == [*matching, *both]
        assert optional(cc=matching[0])
        assert not any([optional(), *(optional(cc=nothing) for nothing in (None, "", []))])


@pytest.mark.parametrize(
    ("parts", "fits", "does_not"),
    [
        (("n", ">", "200"), 1000, 200),
        (("word", ">", "200"), "1000", "30"),
        (("word", "==", 'a"b'), 'a"b', "ab"),
        (("word", "==", "1.0"), "1.0", "1"),
        (("n", "in", "1, 2"), 2, 3),
        (("word", "not in", "a], b"), "c", "a]"),
        (("word", "not ends", ".tar.gz"), "a.exe", "a.tar.gz"),
        (("hours", ">", "8"), 9, None),
        (("hours", "!=", "8"), None, 8),
        (("note", "contains", "x"), "axb", None),
        (("note", "not ends", ".pdf"), "a.exe", None),
        (("word", "contains", "Über"), "a\nüBER b", "uber"),
        (("word", "contains", r"a.b(\E[*$"), r"xA.B(\e[*$x", r"axb(\E[*$"),
        (("word", "not contains", "ok|fine"), "ok", "OK|Fine"),
        (("word", "starts", "^re:"), "^RE: a", "a\n^re:"),
        (("word", "not starts", "re:"), "a re:", "Re: a"),
        (("word", "ends", ".exe"), "a.EXE", "aexe"),
        (("word", "not ends", ".pdf"), "a.pdf\n", "a.PDF"),
        (("word", "contains exactly", "Key"), "a Key", "a key"),
        (("tags", "item in", "urgent, vip"), ["a", "vip"], ["a"]),
        (("ids", "item not in", "1, 2"), [1, 3], [2, 1]),
    ],
)
def test_plain_comparisons(parts, fits, does_not):
    matches, name = matcher(*parts), parts[0]
    assert [matches(**{name: fits}), matches(**{name: does_not}), matches()] == [True, False, False]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (("to", "not ends", "example.com"), "looks like a domain"),
        (("to", "ends", "@example.com"), "looks like a domain"),
        (("to", "address outside", "a@example.com"), "not a domain"),
        (("to", "url inside", "https://example.com"), "not a domain"),
        (("to", "address outside", " , "), "one or more domains"),
        (("to", "path inside", "/a/../b"), "one or more folders"),
        (("n", "address outside", "example.com"), "of type number"),
        (("tags", "==", "urgent"), "of type array.*under Lists"),
        (("word", "item in", "a"), "of type string"),
        (("lines", "item in", "a"), "a written condition"),
        (("n", ">", "5,000"), "no commas, such as 5000"),
        (("n", "in", "1, " + "9" * 20), "too large"),
        (("n", "==", "true"), "n is not text"),
        (("n", "==", "lots"), "n is not text"),
        (("wrod", "==", "a"), 'has an argument "wrod"'),
    ],
)
def test_a_comparison_that_cannot_do_what_was_meant_is_refused(parts, cause):
    with pytest.raises(BadClause, match=cause):
        built(argument(*parts), tool=TOOL)


def test_a_rule_can_include_calls_that_leave_the_argument_out():
    long = matcher("hours", ">", "8", True)
    assert [long(), long(hours=None), long(hours=9), long(hours=8)] == [True, True, True, False]
    away = matcher("cc", "address outside", "example.com", True)
    assert [away(), away(cc=""), away(cc="a@example.com")] == [True, True, False]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (("hours", ">", "8"), "hours is more than 8"),
        (("hours", ">", "8", True), "hours is left out or is more than 8"),
        (("to", "not in", "a, b"), "to is not one of a, b"),
        (("word", "not in", "a, b"), "word is given and is not one of a, b"),
        (("word", "not starts", "A"), "word is given and does not start with A in any letter case"),
        (("word", "==", "low or high"), 'word is "low or high"'),
    ],
)
def test_words_say_no_more_than_the_condition_does(parts, words):
    assert describe(built(argument(*parts), tool=TOOL)) == words


def test_a_condition_that_was_edited_by_hand_is_not_read_as_its_comment():
    source = built(argument("to", "address outside", "example.com"), tool=TOOL)
    assert read_clauses(source.replace("example\\\\.com", "evil\\\\.org")) is None
    assert read_clauses('args["n"] > 1 || args["n"] > 2') is None
    assert read_clauses('args["word"].contains(" ")') is None
    assert read_clauses('target["rows"]["0"] == "a"') is None
    assert read_clauses("target" + '["0"]' * 40 + ' == "a"') is None
    hours = built(OFFICE)
    assert read_clauses(hours.replace("1700", "2300")) is None
    both = built(NOT_A_READ, OFFICE)
    assert [read_clauses(edited) for edited in (f"{both} && false", f"!{both}")] == [None, None]


def test_conditions_that_earlier_releases_wrote_are_still_read():
    stored = json.loads(Path(__file__).with_name("stored_conditions.json").read_text())
    assert {source: describe(source) for source in stored} == stored


def test_clauses_are_joined_by_all_or_any():
    parts = (fact("user.role", "==", "contractor"), NOT_A_READ)
    every, some = judge(*parts), judge(*parts, needs_all=False)
    for role in ("contractor", "lead", ""):
        for operation in ("read", "write", "execute", "admin"):
            facts = {"user": {"role": role}, "tool": {"operation": operation}}
            each = (role == "contractor", operation != "read")
            assert (every(**facts), some(**facts)) == (all(each), any(each))


def test_one_clause_covers_every_argument_that_was_picked():
    away = judge(argument("to cc message.bcc", "address outside", "example.com"), NOT_A_READ)
    ours, theirs = "a@example.com", "a@evil.org"
    calls = [
        {"to": theirs},
        {"to": ours, "cc": [ours, theirs]},
        {"to": ours, "message": {"bcc": theirs}},
        {"to": ours, "cc": [], "message": {"bcc": None}},
        {"to": ours, "message": None},
    ]
    assert [away(c, tool={"operation": "write"}) for c in calls] == [True] * 3 + [False] * 2
    assert away(calls[2], tool={"operation": "read"}) is False


def test_a_nested_argument_is_guarded_at_each_step_and_a_name_may_have_a_dot():
    calls = [{}, {"message": None}, {"message": {}}, *({"message": {"size": n}} for n in (5, 6))]
    large, or_missing = (judge(argument("message.size", ">", "5", tick)) for tick in (False, True))
    assert list(map(large, calls)) == [False, False, False, False, True]
    assert list(map(or_missing, calls)) == [True, True, True, False, True]
    assert judge(argument("page.size", ">", "5"))({"page.size": 6})


@pytest.mark.parametrize("text", ["NaN", "nan", "Infinity", "1e3", " 1000"])
def test_an_odd_spelling_of_an_amount_does_not_slip_under_a_threshold(text):
    assert judge(argument("price", ">", "100"))({"price": text})
    assert judge(ABOVE_REMAINDER._replace(names=("price",)))({"price": text}, target=ORDER)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**11),
    st.integers(0, 10**11),
    st.lists(
        st.sampled_from([float, str, lambda d: int(d) if d == int(d) else float(d)]), min_size=3
    ),
)
def test_rounding_never_decides_a_refund_of_the_remainder(left, refunded, forms):
    total, gone = forms[0](Decimal(left + refunded) / 100), forms[1](Decimal(refunded) / 100)
    order = {"total": total, "refunded": gone, "remaining": float(total) - float(gone)}
    for operator, expected in ORDERS.items():
        for clause in (ABOVE_REMAINDER, ABOVE_REMAINDER._replace(value="remaining", minus="")):
            holds = judge(clause._replace(operator=operator))
            amounts = (forms[2](Decimal(left + cents) / 100) for cents in (-1, 0, 1))
            assert [holds({"amount": each}, target=order) for each in amounts] == expected


def test_a_refund_of_exactly_what_is_left_passes():
    above = judge(ABOVE_REMAINDER)
    assert above({"amount": 0.2}, target={"total": 0.3, "refunded": 0.1}) is False
    assert above({"amount": 0.1 + 0.2}, target={"total": 1, "refunded": "0.70"}) is False
    assert above({"amount": "0.21"}, target={"total": 0.3, "refunded": 0.1}) is True


def test_a_field_that_the_target_lacks_never_leaves_a_rule_idle():
    declared = [schema(["total"], total="number", refunded="number", tier="string")]
    misspelt = target("teir", "==", "vip")
    for targets in ([], [{}], declared):
        assert judge(misspelt, targets=targets)(target={"tier": "vip"}) is None
        assert judge(ABOVE_REMAINDER, targets=targets)({"amount": 1}, target={"total": 9}) is None
    assert judge(misspelt._replace(or_omitted=True))(target={"tier": "vip"}) is True
    assert judge(ABOVE_REMAINDER._replace(or_omitted=True))({"amount": 1}, target={"total": 9})
    vip = target("tier", "==", "vip")
    assert judge(vip, targets=declared)(target={}) is False
    assert judge(vip, targets=[*declared, {}])(target={}) is None


def test_an_item_that_a_list_lacks_is_a_missing_field():
    rows = {"type": "array", "items": schema(["n"], n="integer")}
    second = target("rows[1].n", ">", "5")
    short, long = ({"rows": [{"n": 6}] * count} for count in (1, 2))
    for clause, declared, if_missing in [
        (second, [], None),
        (second._replace(or_omitted=True), [], True),
        (second, [schema(["rows"], rows=rows)], False),
        (second, [schema(["rows"], rows=rows | {"minItems": 2})], None),
    ]:
        holds = judge(clause, targets=declared)
        assert [holds(target=short), holds(target=long)] == [if_missing, True]
    assert judge(target("[0][1]", "address inside", "a.org"))(target=[["", "b@a.org"]])
    first = matcher("ids[0]", "==", "7")
    assert [first(ids=[7]), first(ids=[1, 7]), first(ids=[]), first()] == [True] + [False] * 3


def test_a_value_of_unknown_type_matches_as_text_and_as_a_number():
    level, paid = judge(target("a.level", "in", "5, top")), judge(target("paid", "!=", "true"))
    levels = [level(target={"a": {"level": each}}) for each in (5, 5.0, "5", "top", 6, None)]
    assert levels == [True] * 4 + [False] * 2
    assert [paid(target={"paid": each}) for each in (True, "true", False)] == [False, False, True]
    foreign = judge(target("owner", "!=", against="user.id"))
    owners = [foreign(target={"owner": each}, user={"id": "7"}) for each in (7, "7", 8, None)]
    assert owners == [False, False, True, None]


@pytest.mark.parametrize(
    "hours",
    [
        OFFICE,
        Hours("inside", ("Fri", "Sun"), time(22, 30), time(2, 45), "Australia/Sydney"),
        Hours("outside", ("Sat",), time(8), time(8), "Australia/Lord_Howe"),
        Hours("inside", ("Sat", "Sun"), time(0), time(0), "Asia/Kathmandu"),
        Hours("outside", DAYS, time(1, 15), time(0), "America/New_York"),
    ],
)
def test_hours_follow_the_clock_on_the_wall_through_daylight_saving(hours):
    holds = judge(hours)
    # Australia's clocks change on the first Sundays of April and October, and New York's in March.
    weeks = [datetime(2027, *day, tzinfo=UTC) for day in ((3, 10), (3, 31), (9, 29))]
    steps = [timedelta(minutes=15 * n, seconds=s) for n in range(7 * 96) for s in (-1, 0)]
    for now in (week + step for week in weeks for step in steps):
        wall = now.astimezone(ZoneInfo(hours.zone)).replace(tzinfo=None)
        days = [day for n in (0, 1) if f"{(day := wall - timedelta(n)):%a}" in hours.days]
        overnight = timedelta(hours.end <= hours.start)
        is_inside = any(
            datetime.combine(day, hours.start)
            <= wall
            < datetime.combine(day + overnight, hours.end)
            for day in days
        )
        assert holds(now=now) == (is_inside == (hours.operator == "inside")), wall


@pytest.mark.parametrize(
    ("clause", "part", "cause"),
    [
        (OFFICE._replace(zone="sydney"), "zone", 'Did you mean "Australia/Sydney"'),
        (OFFICE._replace(days=()), "days", "one or more days"),
        (OFFICE._replace(days=DAYS, end=time(9)), "end", "all of the time"),
        (OFFICE._replace(operator=">"), "operator", "does not apply"),
        (fact("tool.operation", "==", "delete"), "value", "read, write, execute, admin"),
        (fact("user.role", ">", "5"), "operator", "does not apply"),
        (argument("message.sise", ">", "5"), "names", 'Did you mean "message.size"'),
        (argument("cc.name", "==", "a"), "names", "cc is a list"),
        (argument("message", "==", "a"), "operator", "one of its parts"),
        (target("rows[].owner", "==", "a"), "names", "by its position"),
        (target("a" + ".0" * 40, "==", "a"), "names", "at most 3 lists"),
        (target("a..b", "==", "a"), "names", "dots between"),
        (ABOVE_REMAINDER._replace(minus="total"), "minus", "reads that field already"),
        (ABOVE_REMAINDER._replace(against="args", value="cc"), "value", "of type array"),
        (ABOVE_REMAINDER._replace(operator="=="), "minus", "by size"),
        (target("owner", ">", against="user.id"), "against", "by size"),
    ],
)
def test_a_fault_names_its_part(clause, part, cause):
    with pytest.raises(BadClause, match=cause) as raised:
        built(clause)
    assert raised.value.part == part


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (
            [ABOVE_REMAINDER],
            "amount is more than the target's total minus the target's refunded",
        ),
        (
            [NOT_A_READ, OFFICE],
            "the operation is not a read and the time in Australia/Sydney is "
            "outside Mon to Fri, 09:00 to 17:00",
        ),
        (
            [OFFICE._replace(operator="inside", days=("Fri", "Sat"), start=time(22))],
            "the time in Australia/Sydney is within Fri, Sat, 22:00 to 17:00 the next day",
        ),
        (
            [fact("agent.name", "in", "a, b"), target("tier", "!=", "vip", True)],
            "the agent is one of a, b and (the target's tier is missing or is not vip)",
        ),
        (
            [argument("to cc", "address outside", "example.com")],
            "to or cc has an address that is not at example.com",
        ),
        ([argument("price", "==", "a\u202eb")], 'price is "a⟦U+202E⟧b"'),
    ],
)
def test_several_clauses_read_as_one_sentence(parts, words):
    assert describe(built(*parts)) == words


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(clauses.ANY_CLAUSE, min_size=1, max_size=3), st.booleans())
def test_whatever_is_built_compiles_and_reads_back_as_the_same_condition(parts, needs_all):
    if not (parts := list(filter(clauses.is_buildable, parts))):
        reject()
    source = built(*parts, needs_all=needs_all)
    check_condition(source)
    found = read_clauses(source)
    assert built(*found.parts, needs_all=found.needs_all) == source
    assert len(found.parts) == len(parts) and describe(source)
