"""Check the arguments that a rule's condition names against the rule's tools."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from plumbing.text import listing, suggestion
from registry.policy import schemas
from registry.policy.names import matches_any
from registry.policy.spec import RuleSpec

_TEXT = "|".join(rf"{quote}(?:[^{quote}\\]|\\.)*{quote}" for quote in "\"'")
# The last two alternatives pass over comments and texts, in which "args" is only a word.
_MENTION = re.compile(
    rf"has\(args\.(?P<has>\w+)\)|(?P<key>{_TEXT}) +in +args\b(?![.\[])"
    rf"|(?<![\w.])args(?:\.(?P<dotted>\w+)\b(?!\()|\[(?P<quoted>{_TEXT})\])|//.*|{_TEXT}"
)


class HasArguments(Protocol):
    """This is a tool, as a spec or as a row of the draft."""

    @property
    def name(self) -> str: ...
    @property
    def input_schema(self) -> dict[str, Any]: ...


def argument_warnings(rule: RuleSpec, tools: Sequence[HasArguments]) -> Iterator[str]:
    names = sorted(_mentioned(rule.when, "has", "dotted", "quoted"))
    covered = [tool for tool in tools if names and matches_any(rule.tools, tool.name)]
    guarded = _mentioned(rule.when, "has", "key")
    unknown = [name for name in names if covered and name not in _arguments_of(covered)]
    for name in unknown:
        # Advice to test for the argument first would leave the rule idle.
        effect = "" if name in guarded else ", so calls are denied"
        hint = suggestion(name, _arguments_of(covered)) or " Check the spelling."
        yield f'None of its tools has an argument "{name}"{effect}.{hint}'
    for name in (name for name in names if name not in guarded and name not in unknown):
        guard = f"Put {presence(name)} && first, or narrow the rule's tools."
        unsure = [tool for tool in covered if name not in required_arguments(tool)]
        declares = {tool.name: name in declared_arguments(tool) for tool in unsure}
        if lacking := [tool for tool, does in declares.items() if not does]:
            yield f'{listing(lacking, 5)} has no argument "{name}", so it is denied. {guard}'
        if omitting := [tool for tool, does in declares.items() if does]:
            yield f'{listing(omitting, 5)} may omit "{name}", and is then denied. {guard}'


def _arguments_of(tools: Sequence[HasArguments]) -> Iterator[str]:
    """Yield them one tool at a time, since a rule may cover thousands."""
    for tool in tools:
        yield from required_arguments(tool)
        yield from declared_arguments(tool)


def presence(name: str) -> str:
    """Return the CEL that tests whether a call has this argument."""
    return f"has(args.{name})" if name.isascii() and name.isidentifier() else f'("{name}" in args)'


def read_arguments(condition: str) -> set[str]:
    """Return the arguments whose values it reads, leaving aside tests of whether they are given."""
    return _mentioned(condition, "dotted", "quoted")


def _mentioned(condition: str, *ways: str) -> set[str]:
    found = (each[way] for each in _MENTION.finditer(condition) for way in ways)
    return {_unquoted(name) if name[0] in "\"'" else name for name in found if name}


def _unquoted(text: str) -> str:
    try:
        return str(json.loads(text))
    except ValueError:
        return text[1:-1]


def declared_arguments(tool: HasArguments) -> dict[str, Any]:
    return schemas.top_level(tool.input_schema).properties


def required_arguments(tool: HasArguments) -> list[str]:
    return list(tool.input_schema.get("required", []))
