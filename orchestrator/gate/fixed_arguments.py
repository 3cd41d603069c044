"""Keep a model from setting a fixed argument, and validate its call with them merged in."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from orchestrator.gate import validation
from orchestrator.gate.types import ProposedCall, Refused
from plumbing.text import clip, fold_name, path_label
from registry.policy import http_styles
from registry.policy.compiled import Tool

_FIXED = "is set by the policy, so you cannot set it. Leave it out."


def validate(tool: Tool, call: ProposedCall) -> None:
    for name, key in _fixed_keys(tool, call.arguments):
        raise validation.invalid(tool, {name: f'has the key "{clip(key, 80)}", which {_FIXED}'})
    if not tool.fixed:
        return validation.validate(tool, call)
    clashing = tool.fixed.clashing(call.arguments)
    if names := list(itertools.islice(clashing, validation.MAX_FIELDS_NAMED)):
        raise validation.invalid(tool, {path_label([name]): _FIXED for name in names})
    try:
        return validation.validate(tool, replace(call, arguments=tool.fixed.merge(call.arguments)))
    except Refused:
        # The model is best told what is wrong in terms of the schema that it was shown.
        validation.validate(tool.as_offered, call)
        raise


def _fixed_keys(tool: Tool, arguments: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each argument whose keys an upstream reads as arguments, with any that is fixed.

    Many servers merge the query with the body, so the place of the fixed value does not matter.
    """
    http = tool.spec.http
    if not http or not (tool.fixed or tool.upstream.defaults.fixed_arguments):
        return
    everywhere = {fold_name(name) for name in (*tool.default_fixed_names, *tool.fixed.shown)}
    for name, value in arguments.items():
        written = http.parameters.get(name) or http.field(name)
        if not isinstance(value, dict):
            continue
        if http_styles.spreads(written.style, written.explode):
            taken = everywhere
        elif name == http.body_argument:
            # A body may have a field that is named like one of the tool's own fixed parameters.
            taken = set(map(fold_name, tool.default_fixed_names))
        else:
            continue
        yield from ((name, key) for key in value if fold_name(key.partition("[")[0]) in taken)
