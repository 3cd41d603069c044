"""Write the comparison of a value with a constant or with another value, as CEL and in words."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from plumbing import jsontext
from plumbing.text import word
from registry.policy.location_conditions import ADDRESSES, PATHS, URLS, as_list
from registry.policy.rule_builder.errors import BadClause
from registry.policy.rule_builder.fields import (
    ARGUMENTS,
    FACTS,
    OPERATION,
    TARGET,
    Gap,
    Path,
    as_cel,
    in_words,
    name_of,
    possible_gaps,
    quoted,
)
from registry.policy.rule_builder.texts import ON_TEXT

CHANGES = "changes"
COMPARISON_GROUPS = {
    "Operations": {CHANGES: "is not a read: write, execute or admin"},
    "Any value": {
        "==": "is",
        "!=": "is not",
        "in": "is one of",
        "not in": "is not one of",
    },
    "Numbers": {">": "is more than", ">=": "is at least", "<": "is less than", "<=": "is at most"},
    "E-mail addresses": {
        "address outside": "has an address that is not at these domains",
        "address inside": "has an address at these domains",
    },
    "Links": {
        "url outside": "is a link that is not to these hosts",
        "url inside": "is a link to these hosts",
    },
    "Files": {
        "path outside": "is a path outside these folders",
        "path inside": "is a path inside these folders",
    },
    "Text": {key: f"{test.verb}, {test.letter_case}" for key, test in ON_TEXT.items()},
    "Lists": {
        "item in": "has an item that is one of",
        "item not in": "has an item that is not one of",
    },
}
COMPARISONS = {key: label for group in COMPARISON_GROUPS.values() for key, label in group.items()}
EQUALITIES, ORDERINGS, ON_ITEMS = (COMPARISON_GROUPS[g] for g in ("Any value", "Numbers", "Lists"))
_ON_FIELDS = [key for key in COMPARISONS if key != CHANGES]
# The comparisons that each kind of subject takes.
OPERATORS = {
    **dict.fromkeys([ARGUMENTS, TARGET], _ON_FIELDS),
    **{fact: list(EQUALITIES) for fact in FACTS},
    OPERATION: [CHANGES, *EQUALITIES],
}
# These can have another field in the place of a constant.
BETWEEN_FIELDS = ["==", "!=", *ORDERINGS]
LOCATIONS = {"address": ADDRESSES, "url": URLS, "path": PATHS}
WRITE_A_NUMBER = "Write digits with no unit and no commas, such as 5000 or 19.99."
_NEGATIONS = ("!=", "not in", *(key for key, test in ON_TEXT.items() if test.is_negation))
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">"}
# In doubles, 0.3 - 0.1 is less than 0.2. So two fields that differ by less than this are equal.
_NOISE = "0.000001"


class Comparison(NamedTuple):
    # The arguments, the target or one of the facts.
    subject: str
    # The comparison holds if it does for any of these arguments or fields. A fact has none.
    names: tuple[str, ...]
    operator: str
    value: str = ""
    # It also holds where a field is missing.
    or_omitted: bool = False
    # Unless this is blank, `value` is the name of a field of that.
    against: str = ""
    # Another field of the same, which is taken off the first.
    minus: str = ""


class Spelling(Enum):
    """This says what a constant is written as."""

    TEXT = auto()
    JSON = auto()
    # Where the field may be text or not, 5 has to match "5" as well.
    BOTH = auto()


class Shape(NamedTuple):
    """A shape is what the tools' schemas add to the comparison of one field."""

    # The field, and then those that it is compared with.
    paths: tuple[Path, ...]
    gaps: frozenset[Gap]
    spelling: Spelling


def write(comparison: Comparison, shape: Shape) -> str:
    """Return CEL for the one field that the shape is about. Raises BadClause."""
    try:
        return _guarded(comparison, shape)
    except ValueError as error:
        raise BadClause("value", str(error)) from None


def describe(comparison: Comparison, shapes: Sequence[Shape]) -> str:
    operator, value = comparison.operator, comparison.value
    *firsts, last = (in_words(shape.paths[0]) for shape in shapes)
    subject = f"{', '.join(firsts)} or {last}" if firsts else last
    others = list(map(in_words, shapes[0].paths[1:]))
    values = items(value) if operator.endswith(("in", "side")) else [value]
    label = re.sub(r" these \w+$", r"\g<0>:" if len(values) > 1 else "", COMPARISONS[operator])
    test = f"{label} {' minus '.join(others) or ', '.join(map(word, values))}"
    if operator == CHANGES:
        test = "is not a read"
    elif on_text := ON_TEXT.get(operator):
        test = f"{on_text.verb} {word(value)} {on_text.letter_case}"
    if comparison.or_omitted and comparison.against in (ARGUMENTS, TARGET):
        test += ", or one of these is missing"
    elif comparison.or_omitted:
        test = f"is {'left out' if comparison.subject == ARGUMENTS else 'missing'} or {test}"
    elif operator in _NEGATIONS and any(_guards(comparison, shape) for shape in shapes):
        # A field that is missing is not that value either, yet the guard lets it pass.
        test = f"{test}, and both are given" if others else f"is given and {test}"
    return f"{subject} {test}"


def items(value: str) -> list[str]:
    return [item.strip() for item in value.split(",") if item.strip()]


def parsed(value: str) -> Any:
    """Return what the text means as JSON, or else the text."""
    try:
        return jsontext.loads(value, floats=True)
    except jsontext.BadJSON:
        return value


def is_too_long(text: str) -> bool:
    """Say whether this is a number that CEL has no literal for."""
    value = parsed(text)
    return isinstance(value, int | float) and abs(value) >= 2**63


def _guards(comparison: Comparison, shape: Shape) -> list[Gap]:
    def is_needed(gap: Gap) -> bool:
        if not gap.is_null:
            return comparison.or_omitted or gap in shape.gaps
        if gap.path == shape.paths[0] and not comparison.against:
            # Any other test fails on null, which would deny the call.
            takes_null = comparison.operator in EQUALITIES and not comparison.or_omitted
            if takes_null or comparison.operator.partition(" ")[0] in LOCATIONS:
                return False
        return gap in shape.gaps

    possible = dict.fromkeys(gap for path in shape.paths for gap in possible_gaps(path))
    return list(filter(is_needed, possible))


def _guarded(comparison: Comparison, shape: Shape) -> str:
    operator, or_omitted = comparison.operator, comparison.or_omitted
    path, gaps = shape.paths[0], _guards(comparison, shape)
    guard = "".join(
        gap.test(missing=or_omitted) + (" || " if or_omitted else " && ") for gap in gaps
    )
    if comparison.against:
        return guard + _between(operator, *map(as_cel, shape.paths))
    kind, _, side = operator.partition(" ")
    if location := LOCATIONS.get(kind):
        places = location.read(comparison.value)
        skips_blanks = Gap(path, is_null=False) in gaps and not or_omitted
        test = location.condition(
            as_cel(path), places, inside=side == "inside", optional=skips_blanks
        )
        name = quoted(name_of(path)) if path[0] == ARGUMENTS else as_cel(path)
        # The patterns are hard to read, and whoever reviews the change has to.
        return f"// {name} {COMPARISONS[operator]}: {', '.join(places)}\n{guard}{test}"
    return guard + _test(as_cel(path), operator, comparison.value, shape.spelling)


def _between(operator: str, subject: str, *others: str) -> str:
    if operator in ORDERINGS:
        bound = " - ".join(f"double({other})" for other in others)
        margin = "+" if operator in (">", "<=") else "-"
        return _as_amount(subject, operator, f"{bound} {margin} {_NOISE}")
    [other] = others
    # One tool may have 1042 for what another calls "1042".
    same = f"({subject} == {other} || string({subject}) == string({other}))"
    return same if operator == "==" else f"!{same}"


def _as_amount(subject: str, operator: str, bound: str) -> str:
    """Compare what may be text. Put this way round, it also holds for the text "NaN"."""
    return f"!(double({subject}) {_OPPOSITES[operator]} {bound})"


def _test(subject: str, operator: str, value: str, spelling: Spelling) -> str:
    if operator == CHANGES:
        return f'{subject} != "read"'
    if operator in ON_TEXT:
        return ON_TEXT[operator].write(subject, value)
    if operator in ORDERINGS:
        return _ordering(subject, operator, value, spelling)
    if operator in ON_ITEMS:
        of_item = _test("each", operator.removeprefix("item "), value, spelling)
        return f"{as_list(subject)}.exists(each, {of_item})"
    is_single = operator in ("==", "!=")
    given = [value] if is_single else items(value)
    if not (literals := [each for text in given for each in _literals(text, spelling)]):
        raise ValueError("Give one or more values, with commas between them.")
    if is_single and len(literals) == 1:
        return f"{subject} {operator} {literals[0]}"
    test = f"{subject} in [{', '.join(literals)}]"
    return f"!({test})" if operator in _NEGATIONS else test


def _ordering(subject: str, operator: str, value: str, spelling: Spelling) -> str:
    if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value) or isinstance(parsed(value), str):
        raise ValueError(f"Only a number can be compared by size. {WRITE_A_NUMBER}")
    if spelling is Spelling.JSON:
        return f"{subject} {operator} {quoted(parsed(value))}"
    if spelling is Spelling.TEXT:
        # Stored rules have this form, so it is still read.
        return f"double({subject}) {operator} {float(value)!r}"
    # As text, "1000" would be less than "200".
    return _as_amount(subject, operator, repr(float(value)))


def _literals(text: str, spelling: Spelling) -> list[str]:
    value = parsed(text)
    if spelling is Spelling.JSON:
        return [quoted(value)]
    is_other = value is None or (isinstance(value, int | float) and not is_too_long(text))
    return [quoted(value)] * (spelling is Spelling.BOTH and is_other) + [quoted(text)]
