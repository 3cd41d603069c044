"""Check that a tool's fixed arguments can be sent, and are kept from the model."""

from collections.abc import Iterator
from contextlib import suppress

from plumbing.text import clip
from registry.policy import schemas
from registry.policy.faults import Fault
from registry.policy.fixed_arguments import FixedArguments, spellings
from registry.policy.fixed_schemas import checked_schema, offered_schema
from registry.policy.schema_costs import TooCostly
from registry.policy.spec import ToolSpec, UpstreamSpec
from registry.policy.validators import BoundedValidator

_KEY = "fixed_arguments"


def fixed_faults(tool: ToolSpec) -> Iterator[Fault]:
    """Yield the faults of a tool whose input schema compiles."""
    if not (fixed := FixedArguments(tool.fixed_arguments)):
        return
    offered = schemas.top_level(offered_schema(tool.input_schema, fixed)).properties
    for name in fixed.shown:
        if name in offered:
            message = "The schema declares it behind a $ref that is no plain #/ path. Use one."
            yield Fault((_KEY, name), message)
        elif twins := spellings(name, offered):
            yield Fault((_KEY, name), f'The input schema spells this "{twins[0]}".')
    with suppress(TooCostly):
        validator = BoundedValidator(checked_schema(tool.input_schema, fixed))
        wrong = {m.path[0]: m.error for m in validator.misfits(fixed.shown) if m.path}
        for step, error in wrong.items():
            why = (
                f": {clip(error.message, 200)}"
                if error and step not in tool.secret_arguments
                else ""
            )
            yield Fault((_KEY, step), f"This does not fit the input schema{why}.")
    for name, source in tool.preview.arguments.items() if tool.preview else ():
        if source in fixed.credentials:
            yield Fault(("preview", "arguments", name), "A preview cannot be handed a credential.")


def origin_faults(tool: ToolSpec, upstream: UpstreamSpec) -> Iterator[Fault]:
    for name, reference in FixedArguments(tool.fixed_arguments).credentials.items():
        if reference.secret and not upstream.destinations:
            yield Fault(
                (_KEY, name),
                "A stored credential is bound to a URL, and this upstream has none. "
                "Use {env: CALLWARDEN_SECRET_NAME}.",
            )
