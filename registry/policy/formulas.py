"""Work out a limit's `sum` and `per`, which are CEL expressions that give a value."""

import math
import re
from decimal import ROUND_UP, Decimal
from functools import cached_property
from typing import Any

from cel_expr_python import cel

from plumbing import jsontext
from plumbing.jsonwalk import rewrite
from registry.policy.condition_numbers import unusable
from registry.policy.conditions import (
    TOO_MANY_DIGITS,
    BadCondition,
    CannotEvaluate,
    Expression,
    Facts,
    type_of,
)
from registry.policy.values import PLAIN_DECIMAL

_STEP = re.compile(r"""\.(\w+)|\["([^"\\]*)"\]|\['([^'\\]*)'\]""")
_PATH = re.compile(rf"(\w+)((?:{_STEP.pattern})+)")
_AMOUNT_TYPES = (cel.Type.INT, cel.Type.UINT, cel.Type.DOUBLE, cel.Type.STRING, cel.Type.DYN)
_SMALLEST, _TOO_LARGE = Decimal("1e-12"), Decimal("1e30")


def check_sum(source: str) -> None:
    if type_of(source) not in _AMOUNT_TYPES:
        raise BadCondition("This must come out as a number, as args.amount does.")


def check_per(source: str) -> None:
    kind = type_of(source)
    if kind not in (*_AMOUNT_TYPES, cel.Type.BOOL) and not kind.name().startswith("LIST"):
        raise BadCondition("This must come out as a text, a number or a list of those.")


def plain_path(source: str) -> tuple[str, ...]:
    """Return the keys of an expression that only names a value, such as `args.amount`."""
    if not (found := _PATH.fullmatch(source)):
        return ()
    return found[1], *("".join(step) for step in _STEP.findall(found[2]))


class Formula(Expression):
    def amount(self, facts: Facts) -> Decimal:
        """Return what a call adds to a total. Raises CannotEvaluate."""
        value = self._value(facts)
        if isinstance(value, str) and PLAIN_DECIMAL.fullmatch(value):
            value = Decimal(value)
        if not jsontext.is_number(value):
            raise CannotEvaluate("it did not come out as a number")
        if (amount := jsontext.exact(value)) >= _TOO_LARGE:
            raise CannotEvaluate("it came out too large")
        # A negative amount must not buy room for later calls.
        if amount <= 0:
            return Decimal(0)
        rounded = amount.quantize(_SMALLEST, ROUND_UP, jsontext.UNROUNDED)
        return rounded.normalize(jsontext.UNROUNDED)

    def key(self, facts: Facts) -> list[str]:
        """Return whose total a call adds to. 1042 and "1042" are one. Raises CannotEvaluate."""
        value = self._value(facts)
        return [_as_text(part) for part in (value if isinstance(value, list) else [value])]

    @cached_property
    def _path(self) -> tuple[str, ...]:
        return plain_path(self.source)

    def _value(self, facts: Facts) -> Any:
        if self._path:
            return facts.at(self._path)
        self._check_cost(facts)
        try:
            # CEL has only stand-ins for long numbers, so it must not use one.
            result = self._result(facts.activation(unusable))
        except CannotEvaluate:
            self._result(facts.activation(float))
            raise CannotEvaluate(TOO_MANY_DIGITS) from None
        return rewrite(result.plain_value(), _without_noise)


def _without_noise(value: Any, _: str) -> Any:
    """Keep the digits that a double is sure of, so that 3 * 0.1 is 0.3."""
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        raise CannotEvaluate("it did not come out as a number")
    return Decimal(f"{value:.15g}")


def _as_text(part: Any) -> str:
    if jsontext.is_number(part):
        return jsontext.digits(part)
    if isinstance(part, str | bool):
        return part if isinstance(part, str) else jsontext.dumps(part)
    raise CannotEvaluate("it did not come out as a text or a number")
