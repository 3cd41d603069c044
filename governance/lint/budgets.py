"""Find limits that refuse every call that was granted, and limits that bind nothing."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from governance.lint.value_ranges import argument_range
from registry.policy.access import Access
from registry.policy.compiled import Tool
from registry.policy.faults import parse
from registry.policy.presets import PRESETS
from registry.policy.spec import BudgetSpec, TaskTypeSpec
from registry.policy.values import OPERATIONS
from registry.publishing.summary.sentences import some

_PRESET_BUDGETS = [parse(BudgetSpec, limits) for limits in PRESETS.values()]


def mistakes(access: Access) -> Iterator[Finding]:
    policy = access.policy
    for spec in policy.task_types.values():
        tools = _granted(access, spec)
        # Task types may share a budget, whose limits need matter only to one of them.
        sharing = [other for other in policy.task_types.values() if other.budget == spec.budget]
        reached = tools if len(sharing) == 1 else _granted(access, *sharing)
        for text in (*_no_room(spec, tools), *_bad_totals(access, spec.budget)):
            yield Finding(f"task type {spec.name}", "budget", text)
        for text in _idle_limits(spec.budget, reached) if reached else ():
            yield Finding(f"task type {spec.name}", "idle-limit", text)
    for agent in policy.agents.values():
        zero = [key for key in ("calls_per_minute", "tasks_per_day") if getattr(agent, key) == 0]
        if agent.writes_per_day == 0:
            tools = _granted(access, *(policy.task_types[name] for name in agent.task_types))
            zero += ["writes_per_day"] * any(not tool.is_read for tool in tools)
        for key in zero:
            text = f"Its `{key}` is 0, which allows none. For no limit, leave it blank or null."
            yield Finding(f"agent {agent.name}", "budget", text)


def _granted(access: Access, *specs: TaskTypeSpec) -> list[Tool]:
    scopes = (scope for spec in specs for entry in spec.permissions for scope in entry.scopes)
    return [access.policy.tools[name] for name in access.in_scopes(*scopes)]


def _no_room(spec: TaskTypeSpec, tools: list[Tool]) -> Iterator[str]:
    budget = spec.budget
    if tools and budget.calls == 0:
        yield "Its budget allows 0 calls, so every call is refused."
    named = {scope.partition(":")[0] for entry in spec.permissions for scope in entry.scopes}
    for operation in (name for name in OPERATIONS if getattr(budget, name) == 0):
        names = [tool.name for tool in tools if tool.spec.operation == operation]
        # A preset that rules an operation out is chosen to narrow a broad permission.
        if names and (operation in named or budget not in _PRESET_BUDGETS):
            yield (
                f"It grants {some(names)}, but its budget allows 0 {operation} calls. "
                "Raise that, or withdraw the scope."
            )
    most = budget.cost
    if most is not None and (dear := [tool.name for tool in tools if tool.spec.cost > most]):
        yield f"One call to {some(dear)} costs more than its whole budget of {most:f}."


def _bad_totals(access: Access, budget: BudgetSpec) -> Iterator[str]:
    for total in budget.totals:
        values = argument_range(access.policy.tools[total.tool], (total.argument,))
        if not values.may_be_amount:
            yield (
                f'Its budget totals "{total.argument}" of {total.tool}, which is not a number, so '
                "every call to that tool is refused."
            )


def _idle_limits(budget: BudgetSpec, tools: list[Tool]) -> Iterator[str]:
    limited = {name for name, most in budget.per_tool.items() if most}
    limited |= {total.tool for total in budget.totals}
    if limited and (others := limited - {tool.name for tool in tools}):
        yield f"Its budget limits {some(others)}, which it does not grant."
    if budget.cost and not any(tool.spec.cost for tool in tools):
        yield "Its budget limits cost, but none of its tools has a `cost`, so that limits nothing."
