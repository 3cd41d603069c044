"""Give a tool its upstream's `defaults`.

Files, the draft and stored versions hold each tool as it was written. Whatever acts on a tool
takes it from here, with the values that are in effect.
"""

from collections.abc import Iterator
from typing import Any

from registry.policy import binding_checks, paths, schemas
from registry.policy.base import Spec
from registry.policy.faults import Fault
from registry.policy.fixed_arguments import spellings
from registry.policy.schema_places import root_place
from registry.policy.spec import PolicySpec, ToolDefaults, ToolSpec
from registry.policy.tool_settings import Key

_CACHE, _SECRET_ARGUMENTS = ("cache_ttl_s",), ("secret_arguments",)
_GROUNDED_ARGUMENTS = ("grounded_arguments",)
FIXED_ARGUMENTS = ("fixed_arguments",)


def applicable(tool: ToolSpec, defaults: ToolDefaults) -> dict[Key, Any]:
    """Return the defaults that make sense for this tool, whether or not it overrides them."""
    settings = defaults.given()
    if tool.operation != "read":
        settings.pop(_CACHE, None)
    if fixed := settings.get(FIXED_ARGUMENTS):
        settings[FIXED_ARGUMENTS] = _fixable(tool, defaults, fixed)
    for key in (_SECRET_ARGUMENTS, _GROUNDED_ARGUMENTS):
        if names := settings.get(key):
            known = dict.fromkeys([*_top_level(tool).properties, *tool.fixed_arguments])
            settings[key] = [name for name in known if spellings(name, names)]
    return settings


def inherited(tool: ToolSpec, defaults: ToolDefaults) -> dict[Key, Any]:
    """Return the settings that the tool takes from the defaults."""
    settings = applicable(tool, defaults)
    own = tool.given() if settings else {}
    taken = {key: value for key, value in settings.items() if key not in own}
    if tool.fixed_arguments and (fixed := settings.get(FIXED_ARGUMENTS)):
        # Fixing one more argument must not hand the others back to the model.
        taken[FIXED_ARGUMENTS] = {n: v for n, v in fixed.items() if n not in tool.fixed_arguments}
    return taken


def with_defaults(tool: ToolSpec, defaults: ToolDefaults) -> ToolSpec:
    """Return the tool in effect. The defaults have been validated, so this only copies them."""
    given = defaults.model_fields_set
    taken = {name: getattr(defaults, name) for name in given - tool.model_fields_set}
    if tool.operation != "read":
        taken.pop(*_CACHE, None)
    if defaults.fixed_arguments or defaults.secret_arguments or defaults.grounded_arguments:
        fitted = inherited(tool, defaults)
        for key in fitted.keys() & {_SECRET_ARGUMENTS, _GROUNDED_ARGUMENTS}:
            taken[key[0]] = fitted[key]
        if FIXED_ARGUMENTS in fitted:
            taken["fixed_arguments"] = fitted[FIXED_ARGUMENTS] | tool.fixed_arguments
    if "orchestration" in given:
        taken["orchestration"] = _filled_in(tool.orchestration, defaults.orchestration)
    return tool.model_copy(update=taken) if taken else tool


def _filled_in(own: Spec, defaults: Spec) -> Spec:
    taken = {}
    for name in defaults.model_fields_set:
        if isinstance(value := getattr(defaults, name), Spec):
            taken[name] = _filled_in(getattr(own, name), value)
        elif name not in own.model_fields_set:
            taken[name] = value
    return own.model_copy(update=taken)


def with_undeclared_secrets(tool: ToolSpec, defaults: ToolDefaults) -> ToolSpec:
    """Return the tool in effect, with the default secret arguments that it takes undeclared.

    The policy's checks do not get these, since they take an undeclared name for a misspelt one.
    """
    spec = with_defaults(tool, defaults)
    if not defaults.secret_arguments or _SECRET_ARGUMENTS in tool.given():
        return spec
    if not _takes_any(tool, defaults, _top_level(tool)):
        return spec
    declared = spec.secret_arguments
    others = [name for name in defaults.secret_arguments if not spellings(name, declared)]
    return spec.model_copy(update={"secret_arguments": [*declared, *others]})


def in_effect(policy: PolicySpec) -> PolicySpec:
    """Return the policy with each tool's defaults filled in."""
    defaults = {upstream.name: upstream.defaults for upstream in policy.upstreams}
    tools = [
        with_defaults(tool, defaults[tool.upstream]) if tool.upstream in defaults else tool
        for tool in policy.tools
    ]
    return policy.model_copy(update={"tools": tools})


def where_written(fault: Fault, policy: PolicySpec) -> Fault:
    """Move a fault in a tool's setting to its upstream's `defaults`, if the value is from there."""
    match fault.path:
        case ("tools", int(index), *path):
            tool = policy.tools[index]
            for place, upstream in enumerate(policy.upstreams):
                taken = inherited(tool, upstream.defaults) if upstream.name == tool.upstream else {}
                keys = [(*FIXED_ARGUMENTS, name) for name in taken.pop(FIXED_ARGUMENTS, {})]
                if any(tuple(path[: len(key)]) == key for key in (*keys, *taken)):
                    message = f"For {tool.name}: {fault.message}"
                    return Fault(("upstreams", place, "defaults", *path), message)
    return fault


def default_fixed_names(tool: ToolSpec, defaults: ToolDefaults) -> list[str]:
    """Return the names that the upstream keeps from models, even where a schema declares them."""
    # A body may mean something else by the name of a path's argument, such as another `owner`.
    in_path = paths.placeholders(tool.http.path) if tool.http else []
    own = [name for name in tool.fixed_arguments if name in in_path]
    return [name for name in _unless_declined(tool, defaults) if not spellings(name, own)]


def _unless_declined(tool: ToolSpec, defaults: ToolDefaults) -> list[str]:
    takes_none = FIXED_ARGUMENTS in tool.given() and not tool.fixed_arguments
    return [] if takes_none else list(defaults.fixed_arguments)


def evasion_faults(policy: PolicySpec) -> Iterator[Fault]:
    """Yield each default fixed argument that a model could still set, inside another argument."""
    defaults = {upstream.name: upstream.defaults for upstream in policy.upstreams}
    for index, tool in enumerate(policy.tools):
        if not (tool.http and tool.upstream in defaults):
            continue
        if not (fixed := _unless_declined(tool, defaults[tool.upstream])):
            continue
        holders = {p.name: name for name, p in tool.http.parameters.items() if p.name}
        if body := tool.http.body_argument:
            withheld = default_fixed_names(tool, defaults[tool.upstream])
            keys = root_place(tool.input_schema).inside(body).names
            holders |= {key: body for key in keys if spellings(key, withheld)}
        in_force = with_defaults(tool, defaults[tool.upstream]).fixed_arguments
        for sent_as, holder in holders.items():
            if spellings(sent_as, fixed) and holder not in in_force:
                yield Fault(
                    ("tools", index, *FIXED_ARGUMENTS),
                    f'The upstream fixes "{sent_as}", but the model could set it through the '
                    f'argument "{holder}". {_remedy(sent_as, holder, is_body=holder == body)} To '
                    "leave it to the model, set `fixed_arguments: {}` here.",
                )


def _remedy(name: str, holder: str, *, is_body: bool) -> str:
    if not is_body:
        return f'Fix that argument, or give "{name}" an argument of its own name.'
    return (
        f'Remove body_argument, and make the properties of "{holder}" arguments. If the path has '
        f'another "{name}", fix that on the tool itself.'
    )


def _fixable(tool: ToolSpec, defaults: ToolDefaults, fixed: dict[str, Any]) -> dict[str, Any]:
    """Return the fixed arguments that the tool has a place for, each as the tool spells it."""
    arguments = _top_level(tool)
    placed = (name for _, name in binding_checks.arguments_named(tool))
    known = [*tool.fixed_arguments, *arguments.properties, *placed]
    # Where the model could send an undeclared argument, the fixed value must take its place.
    takes_any = _takes_any(tool, defaults, arguments)
    found = {}
    for name, value in fixed.items():
        alike = spellings(name, known)
        spelt = alike[0] if alike and name not in alike else name
        if (alike or takes_any) and binding_checks.can_send(tool, spelt):
            found[spelt] = value
    return found


def _takes_any(tool: ToolSpec, defaults: ToolDefaults, arguments: schemas.TopLevel) -> bool:
    """Say whether a model could send the tool an argument that its schema does not declare."""
    decides = tool if "unknown_arguments" in tool.model_fields_set else defaults
    return bool(
        arguments.admits_extras or arguments.patterns or decides.unknown_arguments == "allow"
    )


def _top_level(tool: ToolSpec) -> schemas.TopLevel:
    try:
        schemas.compile_schema(tool.input_schema)
    except schemas.BadSchema:
        # The checks report this, and they run on the tool that is in effect.
        return schemas.TopLevel()
    return schemas.top_level(tool.input_schema)
