"""Put into words what a JSON Schema expects, for error messages."""

import re
from typing import Any

from jsonschema_rs import ValidationError

from orchestrator.gate.argument_names import NO_ALIASES, Aliases, label
from plumbing import jsontext
from plumbing.jsontext import brief
from plumbing.text import clip, listing

_PHRASES = {
    "additionalItems": "at most {} items",
    "const": "exactly {}",
    "exclusiveMaximum": "less than {}",
    "exclusiveMinimum": "more than {}",
    "format": "a string in the format {}",
    "maxContains": "at most {} matching items",
    "maximum": "at most {}",
    "maxItems": "at most {} items",
    "maxLength": "at most {} characters",
    "maxProperties": "at most {} keys",
    "minContains": "at least {} matching items",
    "minimum": "at least {}",
    "minItems": "at least {} items",
    "minLength": "at least {} characters",
    "minProperties": "at least {} keys",
    "multipleOf": "a multiple of {}",
    "not": "anything that does not fit {}",
}
_FIXED = {
    "contains": "an array with an item that fits its schema's contains",
    "falseSchema": "nothing here",
    "pattern": "a value that is simpler to match against its pattern",
    "uniqueItems": "items that all differ",
    "unevaluatedItems": "no further items",
}
_NOTHING = ("", "null", "none", "undefined", "n/a")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def expected(error: ValidationError | None, aliases: Aliases = NO_ALIASES) -> str:
    if error is None:
        return "a value that fits its schema (it is too large or too nested to say more)"
    kind: Any = error.kind
    if kind.name in _PHRASES:
        return _PHRASES[kind.name].format(brief(next(iter(kind.as_dict().values())), 200))
    match kind.name:
        case "type":
            return " or ".join(sorted(kind.types, key=lambda name: name == "null"))
        case "enum":
            return _one_of(kind.options)
        case "pattern" if hasattr(kind, "pattern"):
            return f"a string that matches {clip(kind.pattern, 200)}"
        case "required":
            return f"an object with {brief(aliases.get(kind.property, kind.property))}"
        case "propertyNames":
            return f"keys that are each {expected(kind.error, aliases)}"
        case "anyOf" | "oneOf" if all(kind.context):
            branches = (_branch(error, branch[0], aliases) for branch in kind.context[:10])
            return " or ".join(dict.fromkeys(branches))
        case "oneOf":
            return "a value that fits exactly one of its alternatives"
    return _FIXED.get(kind.name, f"a value that satisfies its schema's {kind.name}")


def remedy(error: ValidationError, *, is_optional: bool) -> str:
    """Say what to send instead, after one of the slips that models often make.

    It quotes nothing of the value, which may be secret.
    """
    value, wanted = error.instance, _wanted_types(error)
    kind = jsontext.type_name(value)
    if value is None or (isinstance(value, str) and value.strip().lower() in _NOTHING):
        if "null" in wanted and value:
            return "Send null itself, without quotes."
        return "It is optional: if you have no value for it, leave it out." * is_optional
    if not wanted or kind in wanted:
        return ""
    if advice := unquoting(value, wanted):
        return advice
    if "array" in wanted:
        return "Send an array, in [ ], even for one item."
    return ""


def unquoting(value: Any, wanted: set[str]) -> str:
    """Return advice if the value is a string that holds JSON of a wanted type."""
    if not isinstance(value, str):
        return ""
    text = value.strip()
    if kind := {"{}": "object", "[]": "array"}.get(text[:1] + text[-1:]):
        return f"Send the {kind} itself, not a string that holds it." * (kind in wanted)
    if text.lower() in ("true", "false") and "boolean" in wanted:
        return "Send true or false, without quotes."
    is_wanted = _NUMBER.fullmatch(text) and wanted & {"integer", "number"}
    return "Send the number without quotes." if is_wanted else ""


def _wanted_types(error: ValidationError) -> set[str]:
    kind: Any = error.kind
    match kind.name:
        case "type":
            return set(kind.types)
        case "enum":
            return set(map(jsontext.type_name, kind.options))
        case "anyOf" | "oneOf":
            own = [
                e for b in kind.context[:10] for e in b if e.instance_path == error.instance_path
            ]
            return set().union(*map(_wanted_types, own))
    return set()


def summary(schema: Any) -> str:
    """Return a schema's type or choices in a few words, for an argument that is missing."""
    if not isinstance(schema, dict):
        return ""
    if "enum" in schema:
        return _one_of(schema["enum"])
    kind = schema.get("type", "")
    return " or ".join(kind) if isinstance(kind, list) else str(kind)


def _one_of(options: list[Any]) -> str:
    return f"one of {listing(options, show=brief)}"


def _branch(outer: ValidationError, first: ValidationError, aliases: Aliases) -> str:
    inside = label(first.instance_path[len(outer.instance_path) :], aliases)
    wanted = expected(first, aliases)
    return f"a value whose {inside} is {wanted}" if inside else wanted
