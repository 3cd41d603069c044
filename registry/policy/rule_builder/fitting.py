"""Fit a comparison to what a rule's tools declare, or refuse one that cannot do what was meant."""

import re

from plumbing.jsontext import type_name
from plumbing.text import listing
from registry.policy.rule_builder.comparisons import (
    BETWEEN_FIELDS,
    EQUALITIES,
    LOCATIONS,
    ON_ITEMS,
    OPERATORS,
    ORDERINGS,
    WRITE_A_NUMBER,
    Comparison,
    Shape,
    Spelling,
    is_too_long,
    items,
    parsed,
)
from registry.policy.rule_builder.errors import BadClause
from registry.policy.rule_builder.fields import (
    OPERATION,
    TARGET,
    USER,
    Field,
    Gap,
    Schemas,
    in_words,
    look_up,
    possible_gaps,
)
from registry.policy.rule_builder.texts import ON_TEXT
from registry.policy.values import OPERATIONS

_SCALARS = {"string", "number", "boolean"}
_WRITE_IT = "That takes a written condition."


def shape_of(comparison: Comparison, name: str, schemas: Schemas) -> Shape:
    """Return the shape for one of the comparison's names. Raises BadClause."""
    operator, against = comparison.operator, comparison.against
    if operator not in OPERATORS[comparison.subject] or (
        against and operator not in BETWEEN_FIELDS
    ):
        raise BadClause("operator", "This comparison does not apply here. Choose another.")
    if against == USER and operator in ORDERINGS:
        raise BadClause("against", "The user's id cannot be compared by size.")
    if comparison.minus and not (against and operator in ORDERINGS):
        raise BadClause("minus", "A field is taken off another only to compare by size.")
    named = [("names", comparison.subject, name)]
    named += [("value", against, comparison.value)] if against else []
    named += [("minus", against, comparison.minus)] if comparison.minus else []
    fields: list[Field] = []
    for part, root, its_name in named:
        try:
            field = look_up(root, its_name, schemas)
        except ValueError as error:
            raise BadClause(part, str(error)) from None
        if any(field.path == other.path for other in fields):
            raise BadClause(part, "This condition reads that field already. Choose another.")
        _check_types(field, operator, part if fields else "operator")
        fields.append(field)
    spelling = Spelling.TEXT if against else _spelling(comparison, fields[0])
    gaps = frozenset(gap for field in fields for gap in _gaps(comparison, field))
    return Shape(tuple(field.path for field in fields), gaps, spelling)


def _gaps(comparison: Comparison, field: Field) -> set[Gap]:
    if field.path[0] != TARGET:
        return field.gaps
    if comparison.or_omitted:
        return set(possible_gaps(field.path))
    # An order with no total must not lift a cap on its refunds, whatever the schema allows.
    return set() if comparison.against else field.gaps


def _check_types(field: Field, operator: str, part: str) -> None:
    """Refuse a comparison that would come out the same for every call."""
    if operator.partition(" ")[0] in LOCATIONS:
        fitting = {"string", "array"}
    elif operator in ON_ITEMS:
        fitting = {"array"}
    elif operator in ON_TEXT:
        fitting = {"string"}
    elif operator in ORDERINGS:
        fitting = {"string", "number"}
    else:
        fitting = _SCALARS
    name, types = in_words(field.path), field.types
    if types and not types & fitting:
        said = f"{name} is of type {' or '.join(sorted(types))}, so this does not apply to it."
        if "array" in types and part == "operator":
            said += " Choose a comparison under Lists."
        elif types == {"object"}:
            said += " Pick one of its parts."
        raise BadClause(part, said)
    if "array" in fitting and field.item_types and not field.item_types & _SCALARS:
        raise BadClause(part, f"The items of {name} have parts. {_WRITE_IT}")


def _spelling(comparison: Comparison, field: Field) -> Spelling:
    operator, value = comparison.operator, comparison.value
    types = field.item_types if operator in ON_ITEMS else field.types
    if len(value.splitlines()) > 1:
        raise BadClause("value", "Write this on one line.")
    if "ends" in operator.split() and re.fullmatch(r"@?[\w-]+(\.[\w-]+)+", value):
        raise BadClause(
            "value",
            "This looks like a domain, and an ending also fits other people's domains. Choose a "
            "comparison for e-mail addresses or links. Start a file's ending with a dot.",
        )
    values = items(value) if operator.endswith("in") else [value]
    is_numeric = operator in ORDERINGS or (types and "string" not in types)
    if is_numeric and any(map(is_too_long, values)):
        raise BadClause("value", "This number is too large.")
    if operator in ORDERINGS:
        return Spelling.JSON if types and "string" not in types else Spelling.BOTH
    if operator not in (*EQUALITIES, *ON_ITEMS):
        return Spelling.TEXT
    if comparison.subject == OPERATION and not set(values) <= set(OPERATIONS):
        raise BadClause("value", f"The operations are {listing(OPERATIONS)}.")
    if not types or "string" in types:
        return Spelling.TEXT if types & _SCALARS == {"string"} else Spelling.BOTH
    allowed = {*types, "null"} | ({"integer"} if "number" in types else set())
    if any(type_name(parsed(each)) not in allowed for each in values):
        how = WRITE_A_NUMBER if "number" in types else "Write true or false."
        raise BadClause("value", f"{in_words(field.path)} is not text. {how}")
    return Spelling.JSON
