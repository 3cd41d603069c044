"""Write a simple condition about an argument, and check the arguments that any condition names."""

import json
import re
from collections.abc import Iterator

from plumbing import jsontext
from plumbing.text import listing
from registry.policy import schemas
from registry.policy.names import matches_any
from registry.policy.spec import RuleSpec, ToolSpec

COMPARISONS = {
    "{} > {}": "is more than",
    "{} >= {}": "is at least",
    "{} < {}": "is less than",
    "{} <= {}": "is at most",
    "{} == {}": "is",
    "{} != {}": "is not",
    "{}.contains({})": "contains",
    "!{}.endsWith({})": "does not end with",
}
_NAMED = re.compile(r"""\bargs(?:\.(\w+)\b(?!\()|\[["']([^"']+)["']\])""")
_GUARDED = re.compile(r"""has\(args\.(\w+)\)|["']([^"']+)["'] +in +args\b""")


def build_condition(tool: ToolSpec, argument: str, comparison: str, value: str) -> str:
    """Write a comparison as CEL, or raise ValueError if the argument cannot have the value."""
    schema = schemas.top_level(tool.input_schema).properties[argument]
    types = schema.get("type", []) if isinstance(schema, dict) else []
    name = json.dumps(argument, ensure_ascii=False)
    left, is_text = f"args[{name}]", "string" in types or "(" in comparison
    if is_text and comparison.split(" ")[1:2] in (["<"], ["<="], [">"], [">="]):
        if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value):
            raise ValueError("Only a number can be compared by size. Write one, such as 200.")
        # As text, "1000" would be less than "200".
        left, is_text = f"double({left})", False
        value = repr(float(value))
    try:
        parsed = value if is_text else jsontext.loads(value, floats=True)
    except jsontext.BadJSON:
        if types:
            raise ValueError(f"{argument} is not text. Write a number, true or false.") from None
        parsed = value
    condition = comparison.format(left, json.dumps(parsed, ensure_ascii=False))
    return condition if argument in _required(tool) else f"{name} in args && {condition}"


def argument_warnings(rule: RuleSpec, tools: list[ToolSpec]) -> Iterator[str]:
    covered = [tool for tool in tools if matches_any(rule.tools, tool.name)]
    guarded = {dotted or quoted for dotted, quoted in _GUARDED.findall(rule.when)}
    for name in sorted({dotted or quoted for dotted, quoted in _NAMED.findall(rule.when)}):
        having = [t for t in covered if name in schemas.top_level(t.input_schema).properties]
        if name in guarded:
            if covered and not having:
                yield f'None of its tools has an argument "{name}". Check the spelling.'
            continue
        guard = f"Put has(args.{name}) && first, or narrow the rule's tools."
        if lacking := [tool.name for tool in covered if tool not in having]:
            yield f'{listing(lacking, 5)} has no argument "{name}", so it is denied. {guard}'
        if omitting := [tool.name for tool in having if name not in _required(tool)]:
            yield f'{listing(omitting, 5)} may omit "{name}", and is then denied. {guard}'


def _required(tool: ToolSpec) -> list[str]:
    return list(tool.input_schema.get("required", []))
