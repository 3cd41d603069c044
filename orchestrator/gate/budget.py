"""Charge calls against a task's budget.

Every kind of limit is a meter, which has a key, an amount used and perhaps a limit.
"""

from decimal import Decimal
from typing import Any

from orchestrator.codes import Code
from orchestrator.gate.types import Hold, Refused, TaskState, Usage
from orchestrator.gate.validation import invalid
from plumbing.jsontext import UNROUNDED, exact, is_number
from registry.policy.compiled import Policy, Tool
from registry.policy.spec import BudgetSpec, TotalSpec
from registry.policy.values import OPERATIONS, PLAIN_DECIMAL

ZERO, ONE = Decimal(0), Decimal(1)


def charge_for(task: TaskState, tool: Tool, arguments: dict[str, Any], *, free: bool) -> Usage:
    """Return what this call takes from each meter, or refuse it if any meter has no room."""
    budget, operation, name = task.budget, tool.spec.operation, tool.wire_name
    meters = [
        ("calls", "calls", ONE, budget.calls),
        (operation, f"{operation} calls", ONE, getattr(budget, operation)),
        ("cost", "in cost", ZERO if free else tool.spec.cost, budget.cost),
    ]
    if tool.name in budget.per_tool:
        meters.append((_tool_key(tool.name), f"calls to {name}", ONE, budget.per_tool[tool.name]))
    for total in budget.totals:
        if total.tool == tool.name:
            amount = _amount(tool, total.argument, tool.fixed.merge(arguments).get(total.argument))
            meters.append((_total_key(total), f"in {total.argument} of {name}", amount, total.max))
    return _charge(task, meters)


def charge_one_call(task: TaskState) -> Usage:
    return _charge(task, [("calls", "calls", ONE, task.budget.calls)])


def allows_no_call(budget: BudgetSpec, tool: Tool) -> bool:
    """Say whether the budget would refuse even a task's first call to this tool."""
    return 0 in (budget.calls, getattr(budget, tool.spec.operation), budget.per_tool.get(tool.name))


def holds(policy: Policy, task: TaskState, tool: Tool) -> list[Hold]:
    if tool.is_read or not task.budget.hold_writes:
        return []
    return [Hold("budget", "This task's budget holds every write.", policy.route(tool.spec.route))]


def _charge(task: TaskState, meters: list[tuple[str, str, Decimal, Any]]) -> Usage:
    spent = {}
    for key, label, amount, limit in meters:
        used = task.used.get(key, ZERO)
        if limit is not None and amount and UNROUNDED.add(used, amount) > limit:
            spent[key] = f"{used} of {limit} {label} used, and this call needs {amount}"
    if spent:
        raise Refused(
            Code.BUDGET_EXHAUSTED,
            f"The task's budget does not cover this call: {'; '.join(spent.values())}. "
            "Do not try it again. Answer from what you already have, and say what is left undone.",
            *spent,
        )
    return {key: amount for key, _, amount, _ in meters if amount}


def plus(used: Usage, charge: Usage) -> Usage:
    return {
        key: UNROUNDED.add(used.get(key, ZERO), charge.get(key, ZERO)) for key in {**used, **charge}
    }


def minus(used: Usage, charge: Usage) -> Usage:
    return {
        key: max(ZERO, UNROUNDED.subtract(amount, charge.get(key, ZERO)))
        for key, amount in used.items()
    }


def report(budget: BudgetSpec, used: Usage) -> dict[str, Any]:
    """Return the budget as the API and the log show it.

    Costs are strings, as in the policy file.
    """

    def meter(key: str, limit: int | Decimal | None) -> dict[str, Any]:
        return {"used": _number(used.get(key, ZERO)), "limit": _number(limit)}

    cost_limit = None if budget.cost is None else f"{budget.cost:f}"
    return {
        **{key: meter(key, getattr(budget, key)) for key in ("calls", *OPERATIONS)},
        "cost": {"used": f"{used.get('cost', ZERO):f}", "limit": cost_limit},
        "per_tool": {name: meter(_tool_key(name), n) for name, n in budget.per_tool.items()},
        "totals": [
            {"tool": total.tool, "argument": total.argument, **meter(_total_key(total), total.max)}
            for total in budget.totals
        ],
    }


def _tool_key(name: str) -> str:
    return f"tool:{name}"


def _total_key(total: TotalSpec) -> str:
    return f"total:{total.tool}|{total.argument}"


def _amount(tool: Tool, argument: str, value: Any) -> Decimal:
    if not is_number(value) and not (isinstance(value, str) and PLAIN_DECIMAL.fullmatch(value)):
        # Left out, it might mean "all of it" to the upstream.
        raise invalid(tool, {argument: "must be given as a number, because the budget counts it."})
    # A negative value must not buy room for later calls.
    return max(ZERO, Decimal(str(value)))


def _number(amount: int | Decimal | None) -> int | float | Decimal | None:
    if amount is None:
        return None
    if amount == int(amount):
        return int(amount)
    return float(amount) if exact(float(amount)) == amount else amount
