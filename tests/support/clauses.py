"""These helpers make the rule builder's clauses, and the CEL that it writes for them."""

from datetime import time
from types import SimpleNamespace

from hypothesis import strategies as st

from registry.policy.faults import parse
from registry.policy.rule_builder import BadClause, Comparison, Hours, build_clause, join
from registry.policy.rule_builder.comparisons import BETWEEN_FIELDS, EQUALITIES, OPERATORS
from registry.policy.rule_builder.hours import DAYS
from registry.policy.spec import ToolSpec
from tests.support.policies import schema, write

_MESSAGE = schema(size="integer", bcc={"type": ["string", "null"]}, amount="number")
_ARGUMENTS = schema(
    ["to", "amount"],
    to="string",
    cc={"type": "array", "items": {"type": "string"}},
    amount="number",
    price="string",
    paid="boolean",
    either={"type": ["string", "integer"]},
    anything={},
    message={"anyOf": [_MESSAGE, {"type": "null"}]},
    **{"page.size": "integer", 'it\'s "args.x"': "string", "in": {"type": ["number", "null"]}},
)
DOCUMENT = write(input_schema=_ARGUMENTS, preview={"tool": "get"})
TOOL = parse(ToolSpec, DOCUMENT)
NOT_A_READ = Comparison("tool.operation", (), "changes")


def argument(names, *rest, **more):
    return Comparison("args", tuple(names.split()), *rest, **more)


def target(names, *rest, **more):
    return Comparison("target", tuple(names.split()), *rest, **more)


def fact(subject, *rest):
    return Comparison(subject, (), *rest)


def built(*clauses, needs_all=True, tool=TOOL, targets=()):
    schemas = SimpleNamespace(tools=[tool], targets=targets)
    return join([build_clause(clause, schemas) for clause in clauses], needs_all=needs_all)


def is_buildable(clause):
    try:
        return bool(built(clause))
    except BadClause:
        return False


_NAMES = {
    "args": st.sampled_from([*_ARGUMENTS["properties"], "message.size", "message.bcc", "cc.0"]),
    "target": st.sampled_from(
        ["total", "args.x", "customer.tier", 'a "b"', "target", "r.0.a", "1.0"]
    ),
}
_TRICKY = ['") || ("', "args.nothing > 1", "// a: b", "\\", '"to" in args && a', "é, ü", "null"]
_PLAIN = ["5", "-0.50", "1, 2", "true", "a, 5", "example.com, *.kin.org", "/srv/a b", "1" * 25]
_VALUES = st.sampled_from([*_PLAIN, *_TRICKY]) | st.text(min_size=1).map(str.strip).filter(bool)


@st.composite
def _comparisons(draw):
    subject = draw(st.sampled_from(list(_NAMES)))
    names = tuple(draw(st.lists(_NAMES[subject], min_size=1, max_size=2, unique=True)))
    or_omitted = draw(st.booleans())
    if not (against := draw(st.sampled_from(["", "", "", "args", "target", "user.id"]))):
        operator = draw(st.sampled_from(OPERATORS[subject]))
        return Comparison(subject, names, operator, draw(_VALUES), or_omitted)
    other = _NAMES.get(against, st.just(""))
    operator, minus = draw(st.sampled_from(BETWEEN_FIELDS)), draw(st.just("") | other)
    return Comparison(subject, names, operator, draw(other), or_omitted, against, minus)


_TIMES = st.builds(time, st.integers(0, 23), st.sampled_from([0, 5, 30]))
_SPANS = st.builds(
    Hours,
    st.sampled_from(["inside", "outside"]),
    st.sets(st.sampled_from(DAYS)).map(lambda days: tuple(d for d in DAYS if d in days)),
    _TIMES,
    _TIMES,
    st.sampled_from(["UTC", "Etc/GMT+5", "America/Argentina/Buenos_Aires"]),
)
_FACTS = st.builds(
    fact, st.sampled_from(["user.role", "user.id"]), st.sampled_from(list(EQUALITIES)), _VALUES
)
ANY_CLAUSE = st.one_of(_comparisons(), _comparisons(), _SPANS, _FACTS | st.just(NOT_A_READ))
