"""Keep a model from setting a fixed argument, and validate its call with them merged in."""

import itertools
from dataclasses import replace

from orchestrator.gate import validation
from orchestrator.gate.types import ProposedCall, Refused
from plumbing.text import path_label
from registry.policy.compiled import Tool

_FIXED = "is set by the policy, so you cannot set it. Leave it out."


def validate(tool: Tool, call: ProposedCall) -> None:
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
