"""Find the calls in a JSON value, under the keys that models and prompts use for them."""

import re
from collections.abc import Iterator
from typing import Any

from orchestrator.formats.base import only_one, read_call
from orchestrator.gate import ProposedCall
from plumbing.text import listing

_NAME_KEYS = ("tool", "tool_name", "action", "name")
_ARGUMENT_KEYS = (
    "arguments",
    "params",
    "parameters",
    "args",
    "input",
    "action_input",
    "tool_input",
)
_NAMING_KEYS = frozenset([*_NAME_KEYS, "function"])
_OTHER_KEYS = ("id", "tool_call_id", "type", "index", "reason")
_NAME_IN_BROKEN_CALL = re.compile(rf"""["'](?:{"|".join(_NAME_KEYS)})["']\s*:\s*["']([^"']*)""")
_ARGUMENTS_IN_BROKEN_CALL = re.compile(rf"""["'](?:{"|".join(_ARGUMENT_KEYS)})["']\s*:""")


def calls_in(value: Any, *, is_announced: bool = False) -> Iterator[ProposedCall]:
    """Yield the calls in a value. After a wrapper has announced calls, nothing is ordinary data."""
    listed = only_one(value, "calls", "tool_calls") if isinstance(value, dict) else value
    for call in listed if isinstance(listed, list) else [value]:
        call = call if isinstance(call, dict) else {}
        if not is_announced and _NAMING_KEYS.isdisjoint(call):
            continue
        inner = call["function"] if isinstance(call.get("function"), dict) else call
        name = only_one(inner, *_NAME_KEYS)
        # An object with only a "name" is ordinary data.
        if "tool" in inner or (inner.keys() & _NAME_KEYS and inner.keys() & _ARGUMENT_KEYS):
            yield read_call(name, only_one(inner, *_ARGUMENT_KEYS), reason=call.get("reason"))
        elif is_announced:
            yield _announced_call(inner, name)


def _announced_call(call: dict[str, Any], name: Any) -> ProposedCall:
    match list(call.items()):
        case [(key, dict(arguments))] if key not in (*_NAME_KEYS, *_ARGUMENT_KEYS):
            # Apertus writes the tool's name as the only key.
            return read_call(key, arguments)
    # Were a stray key ignored, the call would run without the arguments that were meant for it.
    strays = [key for key in call if key not in (*_NAME_KEYS, *_OTHER_KEYS)]
    fault = f'Put the arguments in "arguments", not beside "name": {listing(strays[:5])[:200]}'
    return read_call(name, None, fault=fault if strays else "")


def name_in_broken_call(block: str) -> str:
    found = _NAME_IN_BROKEN_CALL.search(block)
    return found[1] if found else ""


def broken_call(block: str) -> Iterator[ProposedCall]:
    if _NAME_IN_BROKEN_CALL.search(block) and _ARGUMENTS_IN_BROKEN_CALL.search(block):
        yield read_call(name_in_broken_call(block), block, fault="The call is not valid JSON")
