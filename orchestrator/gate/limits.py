"""Charge a call against the policy's limits, which are totals over all tasks and agents."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

from orchestrator.codes import Code
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.types import History, Hold, LimitCharge, Refused
from plumbing.jsontext import UNROUNDED, digits
from plumbing.text import duration
from registry.policy.compiled import Limit, Policy
from registry.policy.conditions import CannotEvaluate, Facts
from registry.policy.formulas import Formula

T = TypeVar("T")
# A limit's name follows this in the causes of a hold or a refusal.
CAUSE = "limit:"


def charges_for(facts: CallFacts, history: History) -> list[LimitCharge]:
    """Return what the call adds to each total, or refuse it if a limit that denies has no room."""
    wanted = [_charge(limit, facts, history) for limit in facts.tool.limits]
    charges, denials = [], {}
    for charge in (each for each in wanted if each and each.amount):
        spec, standing = charge.limit.spec, history.standing(charge)
        has_room = UNROUNDED.add(standing.used, charge.amount) <= spec.max
        if spec.effect == "require_approval":
            # It stays held if the total falls, since votes are not bound to the running total.
            charge = replace(charge, is_over=standing.is_over or not has_room)
        elif not has_room:
            denials[CAUSE + spec.name] = _denial(charge, standing.used)
        charges.append(charge)
    if denials:
        advice = "It counts all tasks, so a new task will not help. Tell the user."
        raise Refused(Code.BUDGET_EXHAUSTED, " ".join([*denials.values(), advice]), *denials)
    return charges


def holds(policy: Policy, facts: CallFacts, charges: list[LimitCharge]) -> list[Hold]:
    return [_hold(policy, facts, charge) for charge in charges if charge.is_over]


def _hold(policy: Policy, facts: CallFacts, charge: LimitCharge) -> Hold:
    spec = charge.limit.spec
    return Hold(
        CAUSE + spec.name,
        f'The limit "{spec.name}" has no room for it. {spec.message}'.strip(),
        policy.route(spec.route or facts.tool.spec.route),
        # The target can change these, though the arguments stay as they were approved.
        (digits(charge.amount), *charge.key),
    )


def _charge(limit: Limit, facts: CallFacts, history: History) -> LimitCharge | None:
    per = None if history.totals_are_given and limit.per and limit.per.reads_target else limit.per
    if facts.must_wait(limit.sum) or facts.must_wait(per):
        return None
    amount = _worked_out(limit, limit.sum, Formula.amount, facts) if limit.sum else Decimal(1)
    key = _worked_out(limit, per, Formula.key, facts) if per else []
    return LimitCharge(limit, tuple(key), amount)


def _worked_out(
    limit: Limit, formula: Formula, work: Callable[[Formula, Facts], T], facts: CallFacts
) -> T:
    try:
        return work(formula, facts.read_by(formula))
    except CannotEvaluate as error:
        cause, notes = facts.cause_of(error, formula)
        name, what = limit.spec.name, "how much" if formula is limit.sum else "towards which total"
        message = f'The limit "{name}" cannot tell {what} this call counts{cause}, so it denies it.'
        named = CAUSE + name
        raise Refused(
            Code.POLICY_DENIED, message, named, notes=notes, unevaluated=[named]
        ) from None


def _denial(charge: LimitCharge, used: Decimal) -> str:
    spec, formula = charge.limit.spec, charge.limit.sum
    window = duration(spec.window_s).removeprefix("1 ")
    said = f'The limit "{spec.name}" allows {digits(spec.max)} in any {window}'
    if formula and formula.reads_target:
        # The figures would tell the model of the target.
        return f"{said}, and has no room for this call. {spec.message}".strip()
    left = digits(max(Decimal(0), UNROUNDED.subtract(spec.max, used)))
    needs = f"It has {left} left, and this call needs {digits(charge.amount)}."
    return f"{said}. {needs} {spec.message}".strip()
