"""Turn a call as a model spelt it into the call that it means, before the gate sees it.

Only what can mean one thing is changed. The gate refuses the rest, and says what to send.
"""

import re
from dataclasses import replace
from typing import Any

from orchestrator.built_in_tools import BUILT_IN, CALL_TOOL
from orchestrator.formats.text.notations import NESTED, UNTYPED
from orchestrator.formats.text.value_types import typed_arguments
from orchestrator.formats.tool_lists.argument_aliases import without_aliases
from orchestrator.gate import ProposedCall
from orchestrator.gate.argument_names import aliases_of
from plumbing import jsontext
from registry.policy.compiled import Policy, Tool
from registry.policy.schema_places import SchemaPlace, root_place

# Models repeat the namespace under which their template showed them the tools. A server may also
# leave Kimi's counter or a Harmony token on the name.
_PREFIX = re.compile(r"(?:functions?|tools?|default_api)[.:/]")
_SUFFIX = re.compile(r"(?s)(?::\d{1,9}|<\|channel\|>.*)\Z")


def as_meant(policy: Policy, call: ProposedCall) -> ProposedCall:
    """Return the call with its tool's name, its arguments' own names, and their types."""
    for name in _readings(call.name):
        if tool := policy.find_batched_tool(name):
            return _with_arguments(replace(call, name=name), tool, is_batch=True)
        if tool := policy.find_tool(name) or BUILT_IN.get(name):
            return _with_arguments(replace(call, name=name), tool, is_batch=False)
    return call


def _readings(name: str) -> list[str]:
    """Return what a name may stand for, the most literal first."""
    stem = _SUFFIX.sub("", name.strip())
    prefix = _PREFIX.match(stem)
    start = prefix.end() if prefix else 0
    return [name, stem, name.strip()[start:], stem[start:]]


def _with_arguments(call: ProposedCall, tool: Tool, *, is_batch: bool) -> ProposedCall:
    names = {alias: name for name, alias in aliases_of(tool).items()}
    lacks_types = call.kind in (UNTYPED, NESTED)
    if not (names or lacks_types):
        return call
    if (
        tool is CALL_TOOL
        and call.kind == NESTED
        and isinstance(call.arguments.get("arguments"), dict)
    ):
        # The schema of the tool inside gives the types, once the call is unwrapped.
        return call
    root, arguments = root_place(tool.spec.input_schema), call.arguments
    if lacks_types:
        arguments = typed_arguments(call, root, names, is_batch=is_batch)
        call = replace(call, kind="function")
    # A typed value is new JSON, and may have any flaw. So may two names for one argument.
    flaw = jsontext.find_flaw(arguments, allow_nul=True)
    restored = arguments if flaw else _restored(arguments, root, names, is_batch=is_batch)
    if flaw := flaw or jsontext.find_flaw(restored, allow_nul=True):
        return replace(call, arguments={}, fault=call.fault or flaw)
    return replace(
        call, arguments=restored, knows_aliases=call.knows_aliases or restored != arguments
    )


def _restored(
    arguments: dict[str, Any], root: SchemaPlace, names: dict[str, str], *, is_batch: bool
) -> Any:
    if not is_batch:
        return without_aliases(arguments, root, names)
    # If the batch is refused as a whole, its secrets are still masked by their own names.
    return {
        key: [without_aliases(item, root, names) for item in value]
        if isinstance(value, list)
        else without_aliases(value, root, names)
        for key, value in without_aliases(arguments, root, names).items()
    }
