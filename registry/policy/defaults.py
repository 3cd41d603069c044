"""Give a tool its upstream's `defaults`.

Files, the draft and stored versions hold each tool as it was written. Whatever acts on a tool
takes it from here, with the values that are in effect.
"""

from typing import Any

from plumbing import jsontext
from registry.policy import schemas
from registry.policy.faults import Fault
from registry.policy.spec import PolicySpec, ToolDefaults, ToolSpec
from registry.policy.tool_settings import Key, with_settings

_CACHE, _SECRET_ARGUMENTS = ("cache_ttl_s",), ("secret_arguments",)


def applicable(tool: ToolSpec, defaults: ToolDefaults) -> dict[Key, Any]:
    """Return the defaults that make sense for this tool, whether or not it overrides them."""
    settings = defaults.given()
    if tool.operation != "read":
        settings.pop(_CACHE, None)
    if names := settings.get(_SECRET_ARGUMENTS):
        declared = _top_level(tool).properties
        settings[_SECRET_ARGUMENTS] = [name for name in names if name in declared]
    return settings


def inherited(tool: ToolSpec, defaults: ToolDefaults) -> dict[Key, Any]:
    """Return the settings that the tool takes from the defaults."""
    settings = applicable(tool, defaults)
    own = tool.given() if settings else {}
    return {key: value for key, value in settings.items() if key not in own}


def with_defaults(tool: ToolSpec, defaults: ToolDefaults) -> ToolSpec:
    if not (taken := inherited(tool, defaults)):
        return tool
    return ToolSpec.model_validate(with_settings(tool.document(), taken))


def in_effect(policy: PolicySpec) -> PolicySpec:
    """Return the policy with each tool's defaults filled in."""
    defaults = {upstream.name: upstream.defaults for upstream in policy.upstreams}
    tools = [
        with_defaults(tool, defaults[tool.upstream]) if tool.upstream in defaults else tool
        for tool in policy.tools
    ]
    return policy.model_copy(update={"tools": tools})


def changes_tools(before: ToolDefaults | None, after: ToolDefaults) -> bool:
    """Say whether new defaults amount to an edit of tools, which takes the right to edit those."""
    return jsontext.digest(before.document() if before else {}) != jsontext.digest(after.document())


def where_written(fault: Fault, policy: PolicySpec) -> Fault:
    """Move a fault in a tool's setting to its upstream's `defaults`, if the value is from there."""
    match fault.path:
        case ("tools", int(index), *path):
            tool = policy.tools[index]
            for place, upstream in enumerate(policy.upstreams):
                taken = inherited(tool, upstream.defaults) if upstream.name == tool.upstream else {}
                if any(tuple(path[: len(key)]) == key for key in taken):
                    message = f"For {tool.name}: {fault.message}"
                    return Fault(("upstreams", place, "defaults", *path), message)
    return fault


def _top_level(tool: ToolSpec) -> schemas.TopLevel:
    try:
        schemas.compile_schema(tool.input_schema)
    except schemas.BadSchema:
        # The checks report this, and they run on the tool that is in effect.
        return schemas.TopLevel()
    return schemas.top_level(tool.input_schema)
