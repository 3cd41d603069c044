"""Check that a well-shaped policy makes sense: each object by itself, then all of them together."""

import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping

from plumbing.text import suggestion
from registry.policy import binding_checks, fixed_checks, paths, schemas, summaries
from registry.policy.base import Spec
from registry.policy.cases import PolicyTestSpec
from registry.policy.conditions import check_condition, check_reply_condition, reads_target
from registry.policy.defaults import evasion_faults, in_effect, where_written
from registry.policy.faults import Fault, Path, tried
from registry.policy.fixed_arguments import FixedArguments
from registry.policy.formulas import check_per, check_sum
from registry.policy.names import BUILT_IN_PREFIX, batch_name, matches_any, wire_name
from registry.policy.rule_arguments import read_arguments
from registry.policy.schema_places import declared_path
from registry.policy.spec import (
    SECTIONS,
    BudgetSpec,
    LimitSpec,
    PolicySpec,
    PreviewSpec,
    RouteSpec,
    RuleSpec,
    ToolSpec,
    TotalSpec,
    UpstreamSpec,
)
from registry.policy.values import default_risk


def object_faults(spec: Spec) -> Iterator[Fault]:
    match spec:
        case UpstreamSpec():
            yield from binding_checks.upstream_faults(spec)
            if spec.failure_when and spec.kind not in ("http", "mcp"):
                yield Fault(("failure_when",), "Only an http or mcp upstream has replies to judge.")
            elif spec.failure_when:
                yield from tried(("failure_when",), check_reply_condition, spec.failure_when)
            if spec.sessions != "user" and spec.kind != "mcp":
                yield Fault(("sessions",), "Only an MCP upstream has sessions.")
        case ToolSpec():
            yield from _tool_faults(spec)
        case RouteSpec():
            if (spec.escalate_after_s is None) != (spec.escalate_to is None):
                key = "escalate_to" if spec.escalate_after_s else "escalate_after_s"
                yield Fault((key,), "Escalation needs both a time and a group.")
            elif (spec.escalate_after_s or 0) >= spec.expires_s:
                yield Fault(("escalate_after_s",), "The call would have expired by then.")
        case RuleSpec():
            yield from tried(("when",), check_condition, spec.when)
            if spec.route and spec.effect == "deny":
                yield Fault(("route",), "Only a rule that requires approval has a route.")
        case LimitSpec():
            yield from tried(("sum",), check_sum, spec.sum) if spec.sum else ()
            yield from tried(("per",), check_per, spec.per) if spec.per else ()
            if spec.route and spec.effect == "deny":
                yield Fault(("route",), "Only a limit that requires approval has a route.")
        case PolicyTestSpec():
            if spec.because and spec.expect == "allow":
                yield Fault(("because",), "Only a hold or a refusal has a cause.")


def policy_faults(written: PolicySpec, *, sound_tools: Collection[str] = ()) -> list[Fault]:
    """Check a policy. Tools that are known to be sound are checked only against the rest."""
    policy = in_effect(written)
    faults = [
        fault.under(section, index)
        for section in SECTIONS
        for index, spec in enumerate(getattr(policy, section))
        if section != "tools" or spec.name not in sound_tools
        for fault in object_faults(spec)
    ]
    # The later checks read schemas, which must be sound first.
    faults = faults or [*name_faults(policy), *_reference_faults(policy), *evasion_faults(written)]
    # A wrong default is said once, however many tools it reaches.
    first_at: dict[Path, Fault] = {}
    placed = (where_written(fault, written) for fault in faults)
    return [
        fault
        for fault in placed
        if fault.path[2:3] != ("defaults",) or first_at.setdefault(fault.path, fault) is fault
    ]


def by_name(fault: Fault, policy: PolicySpec) -> Fault:
    """Name a fault's object, as an index means nothing to somebody who has no file."""
    section, index, *rest = fault.path
    return Fault((section, getattr(policy, str(section))[index].name, *rest), fault.message)


def name_faults(policy: PolicySpec) -> Iterator[Fault]:
    for section in SECTIONS:
        taken: dict[str, str] = {}
        for index, spec in enumerate(getattr(policy, section)):
            names = [spec.name]
            if isinstance(spec, ToolSpec) and spec.orchestration.batch:
                names.append(batch_name(spec.name))
            for name in names:
                key = wire_name(name) if section == "tools" else name
                if taken.get(key) == name:
                    yield Fault((section, index, "name"), f'"{name}" is defined twice.')
                elif key in taken:
                    message = f'Models would see this and "{taken[key]}" as "{key}". Rename one.'
                    yield Fault((section, index, "name"), message)
                taken[key] = name


def total_faults(total: TotalSpec, tool: ToolSpec) -> Iterator[Fault]:
    yield from _undeclared([(("argument",), total.argument)], tool)
    if total.argument in _secret_names(tool):
        yield Fault(("argument",), "A secret argument cannot be totalled: the total would show it.")


def _tool_faults(tool: ToolSpec) -> Iterator[Fault]:
    if wire_name(tool.name).startswith(BUILT_IN_PREFIX):
        yield Fault(("name",), f"Names that start with {BUILT_IN_PREFIX} are for built-in tools.")
    yield from binding_checks.binding_faults(tool)
    if tool.output_schema is not None:
        yield from tried(("output_schema",), schemas.check_schema, tool.output_schema)
    if broken := list(tried(("input_schema",), schemas.check_schema, tool.input_schema)):
        yield from broken
        return
    if tool.input_schema.get("type", "object") not in ("object", ["object"]):
        yield Fault(("input_schema",), 'Arguments are an object, so "type" must be "object".')
    yield from fixed_checks.fixed_faults(tool)
    yield from tried(("summary",), summaries.check_template, tool.summary)
    mentions: dict[Path, Iterable[str]] = {
        ("secret_arguments",): tool.secret_arguments,
        ("summary",): summaries.placeholders(tool.summary),
        ("preview", "arguments"): tool.preview.arguments.values() if tool.preview else [],
    }
    named = [(path, name) for path, names in mentions.items() for name in names]
    if named := [*binding_checks.arguments_named(tool), *named]:
        yield from _undeclared(named, tool)
    for name in tool.grounded_arguments:
        if name not in tool.fixed_arguments and not declared_path(tool.input_schema, name):
            yield from _undeclared([(("grounded_arguments",), name)], tool)
    if tool.cache_ttl_s and tool.operation != "read":
        yield Fault(("cache_ttl_s",), "Only reads are cached.")
    if tool.orchestration.batch and tool.risk == "critical":
        yield Fault(("risk",), "A critical tool is never batched.")
    for fault in _batch_faults(tool):
        yield fault.under("x-orchestration", "batch")
    if tool.orchestration.mode == "fan-out-bounded" and not tool.orchestration.max_concurrency:
        yield Fault(("x-orchestration", "max_concurrency"), "This mode needs a bound.")


def _batch_faults(tool: ToolSpec) -> Iterator[Fault]:
    batch = tool.orchestration.batch
    if batch and batch.http:
        yield from tried(("http", "path"), paths.check_template, batch.http.path)
        if paths.placeholders(batch.http.path):
            yield Fault(("http", "path"), "One request carries every item, so no {argument} fits.")
        if batch.http.method in ("GET", "DELETE") or (tool.http and tool.http.if_match):
            yield Fault(
                ("http",), "The items go in one body: use POST, PUT or PATCH, and no if_match."
            )


def _undeclared(named: list[tuple[Path, str]], tool: ToolSpec) -> Iterator[Fault]:
    declared = schemas.top_level(tool.input_schema).properties
    for path, name in named:
        if name not in declared and name not in tool.fixed_arguments:
            hint = suggestion(name, declared)
            yield Fault(path, f'The input schema of {tool.name} has no argument "{name}".{hint}')


def _missing(path: Path, noun: str, name: str | None, known: Collection[str]) -> Iterator[Fault]:
    if name is not None and name not in known:
        yield Fault(path, f'There is no {noun} "{name}".{suggestion(name, known)}')


def _reference_faults(policy: PolicySpec) -> Iterator[Fault]:
    tools = {tool.name: tool for tool in policy.tools}
    upstreams = {upstream.name: upstream for upstream in policy.upstreams}
    routes = {route.name for route in policy.routes}
    task_types = {task_type.name for task_type in policy.task_types}
    for index, upstream in enumerate(policy.upstreams):
        place = ("upstreams", index, "defaults", "route")
        yield from _missing(place, "route", upstream.defaults.route, routes)
    for index, tool in enumerate(policy.tools):
        yield from _missing(("tools", index, "upstream"), "upstream", tool.upstream, upstreams)
        if tool.upstream in upstreams:
            for check in (binding_checks.fit_faults, fixed_checks.origin_faults):
                for fault in check(tool, upstreams[tool.upstream]):
                    yield fault.under("tools", index)
        for fault in preview_faults(tool.preview, tools) if tool.preview else []:
            yield fault.under("tools", index, "preview")
        yield from _missing(("tools", index, "route"), "route", tool.route, routes)
    yield from _dependency_faults(policy.tools)
    for index, task_type in enumerate(policy.task_types):
        for fault in _budget_faults(task_type.budget, tools):
            yield fault.under("task_types", index, "budget")
    for section in ("rules", "limits"):
        for index, spec in enumerate(getattr(policy, section)):
            yield from _missing((section, index, "route"), "route", spec.route, routes)
            yield from (fault.under(section, index) for fault in coverage_faults(spec, tools))
    for index, agent in enumerate(policy.agents):
        for name in agent.task_types:
            yield from _missing(("agents", index, "task_types"), "task type", name, task_types)
    agents, limits = ({spec.name for spec in part} for part in (policy.agents, policy.limits))
    for index, test in enumerate(policy.tests):
        at = ("tests", index)
        yield from _missing((*at, "task", "type"), "task type", test.task.type, task_types)
        yield from _missing((*at, "task", "agent"), "agent", test.task.agent, agents)
        for name in test.totals:
            yield from _missing((*at, "totals", name), "limit", name, limits)


def coverage_faults(spec: RuleSpec | LimitSpec, tools: Mapping[str, ToolSpec]) -> Iterator[Fault]:
    """Check a rule or a limit against the tools that it covers."""
    is_rule = isinstance(spec, RuleSpec)
    sources = {key: getattr(spec, key) for key in (["when"] if is_rule else ["sum", "per"])}
    for name in (name for name in spec.tools if "*" not in name):
        # A misspelled name would leave it silently idle.
        yield from _missing(("tools",), "tool", name, tools)
        for key, source in sources.items():
            if name in tools and not tools[name].preview and reads_target(source):
                yield Fault(
                    (key,),
                    f"This reads the target, but {name} has no preview. Give that tool a preview, "
                    "which names the read that shows its target.",
                )
    for key, source in () if is_rule else sources.items():
        read = read_arguments(source)
        for tool in (tool for tool in tools.values() if matches_any(spec.tools, tool.name)):
            for name in sorted(read.intersection(_secret_names(tool))):
                yield Fault((key,), f'"{name}" is a secret of {tool.name}. A total would show it.')


def _secret_names(tool: ToolSpec) -> list[str]:
    return [*tool.secret_arguments, *FixedArguments(tool.fixed_arguments).credentials]


def preview_faults(preview: PreviewSpec, tools: dict[str, ToolSpec]) -> Iterator[Fault]:
    yield from _missing(("tool",), "tool", preview.tool, tools)
    if reader := tools.get(preview.tool):
        if reader.operation != "read" or reader.risk in ("high", "critical"):
            yield Fault(
                ("tool",),
                "A preview runs without a person, so it must be a read that is not held. "
                f"{reader.name} is a {reader.risk or default_risk(reader.operation)}-risk "
                f"{reader.operation}.",
            )
        yield from _undeclared([(("arguments",), name) for name in preview.arguments], reader)
        for name in preview.arguments.keys() & reader.fixed_arguments.keys():
            yield Fault(("arguments", name), f"This is a fixed argument of {reader.name}.")


def _dependency_faults(tools: list[ToolSpec]) -> Iterator[Fault]:
    needs = {tool.name: [d.tool for d in tool.orchestration.depends_on] for tool in tools}
    places: dict[str, Path] = {
        tool.name: ("tools", index, "x-orchestration", "depends_on")
        for index, tool in enumerate(tools)
    }
    for tool in tools:
        if tool.orchestration.mode == "dependent" and not needs[tool.name]:
            yield Fault(places[tool.name], "A dependent tool must name what it depends on.")
        for name in needs[tool.name]:
            yield from _missing(places[tool.name], "tool", name, needs)
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        yield Fault(places[cycle[0]], f"These tools form a cycle: {' needs '.join(cycle)}.")


def _budget_faults(budget: BudgetSpec, tools: dict[str, ToolSpec]) -> Iterator[Fault]:
    for name in budget.per_tool:
        yield from _missing(("per_tool", name), "tool", name, tools)
    seen = set()
    for index, total in enumerate(budget.totals):
        yield from _missing(("totals", index, "tool"), "tool", total.tool, tools)
        if total.tool in tools:
            for fault in total_faults(total, tools[total.tool]):
                yield fault.under("totals", index)
        if (total.tool, total.argument) in seen:
            yield Fault(("totals", index), "This argument already has a total.")
        seen.add((total.tool, total.argument))
