"""Put into words what a JSON Schema expects, for error messages."""

from typing import Any

from jsonschema_rs import ValidationError

from plumbing.jsontext import brief
from plumbing.text import clip, listing, path_label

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


def expected(error: ValidationError | None) -> str:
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
            return f"an object with {brief(kind.property)}"
        case "propertyNames":
            return f"keys that are each {expected(kind.error)}"
        case "anyOf" | "oneOf" if all(kind.context):
            return " or ".join(dict.fromkeys(_branch(error, b[0]) for b in kind.context[:10]))
        case "oneOf":
            return "a value that fits exactly one of its alternatives"
    return _FIXED.get(kind.name, f"a value that satisfies its schema's {kind.name}")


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


def _branch(outer: ValidationError, first: ValidationError) -> str:
    inside = path_label(first.instance_path[len(outer.instance_path) :])
    return f"a value whose {inside} is {expected(first)}" if inside else expected(first)
