"""Keep rounding from deciding a condition. CEL's numbers have 64 bits, and JSON's have any length.

A long number, which CEL cannot hold, is given a double that stands in for it. The stand-ins are in
the same order as the numbers, and none is a round figure: 100.0000000000000000001 gets the first
double above 100. So comparisons come out as they would with every digit. Where they might not, the
condition has no answer. Many upstreams do round, so a rule is also asked about the nearest doubles.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property
from typing import Any

from plumbing import jsontext
from plumbing.jsonwalk import rewrite, scalars
from registry.policy.condition_costs import code_of

# This is far more than a condition's own arithmetic rounds away.
_MARGIN = 1e-12
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,9})?"
_LITERAL = re.compile(rf"(?<![\w.])(?:0[xX][0-9a-fA-F]+|{_DIGITS})")
_NUMBER_AS_TEXT = re.compile(rf"\s*[-+]?{_DIGITS}\s*")
_ARITHMETIC = re.compile(r"[+*/]|[\w)\]]\s*-")
_TO_TEXT, _TO_DOUBLE = re.compile(r"\b(?:string|format)\s*\("), re.compile(r"\bdouble\s*\(")


class NumberUse:
    """This says what a condition's source does with numbers."""

    def __init__(self, source: str) -> None:
        code = code_of(source)
        # Each number that it names, with either sign, and whether it is written as a double.
        self.literals = [
            (signed, not text.isdigit() and "x" not in text)
            for text in map(str.lower, _LITERAL.findall(code))
            for value in [Decimal(int(text, 16) if "x" in text else text)]
            for signed in (value, value.copy_negate())
        ]
        self.calculates = bool(_ARITHMETIC.search(_LITERAL.sub("0", code)))
        self.writes_text = bool(_TO_TEXT.search(code))
        self.parses_text = bool(_TO_DOUBLE.search(code))


class Numbers:
    """These are the numbers in what a condition reads."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values
        self.are_plain = jsontext.fits_floats(values)

    def for_cel(self, change: Callable[[float], Any]) -> dict[str, Any]:
        """Return the values as CEL can hold them, with `change` applied to each stand-in."""
        if self.are_plain:
            return self._values

        def convert(value: Any, _: str) -> Any:
            if not jsontext.is_number(value) or _is_native(value):
                return value
            if (stand_in := self._stand_ins.get(Decimal(value))) is not None:
                return change(stand_in)
            return float(value) if isinstance(value, int) else jsontext.simplest(value)

        return dict(rewrite(self._values, convert))

    @property
    def would_be_rounded(self) -> bool:
        return not self.are_plain and bool(self._stand_ins)

    def nearest_double(self, stand_in: float) -> float:
        """Return what a parser of doubles reads for this stand-in's number. It may be infinite."""
        values, doubles = self._scales
        return float(values[bisect_left(doubles, stand_in)])

    def could_mislead(self, use: NumberUse) -> bool:
        """Say whether a comparison could come out differently with every digit."""
        if use.parses_text and any(_ties(self._texts, value) for value, _ in use.literals):
            return True
        return not self.are_plain and (
            not self._are_in_order
            or any(self._is_misplaced(value, is_double) for value, is_double in use.literals)
        )

    def changes_to_try(self, use: NumberUse) -> list[Callable[[float], Any]]:
        """Return changes to the stand-ins, which must all leave the condition's answer as it is."""
        if not self.would_be_rounded:
            return []
        if use.writes_text or (use.calculates and self._are_out_of_range):
            return [unusable]
        return [_smaller, _larger] if use.calculates else []

    @cached_property
    def _numbers(self) -> list[int | float | Decimal]:
        return [each for _, each in scalars(self._values) if jsontext.is_number(each)]

    @cached_property
    def _stand_ins(self) -> dict[Decimal, float]:
        """Return the stand-in of each long number, from the least to the greatest."""
        foreign = {Decimal(each) for each in self._numbers if not _is_native(each)}
        stand_ins, last = {}, -math.inf
        for value in sorted(foreign):
            double = float(value)
            if value == (written := jsontext.exact(double)):
                continue
            if float(f"{double:.15g}") == double:
                double = math.nextafter(double, math.inf if value > written else -math.inf)
            stand_ins[value] = last = max(double, math.nextafter(last, math.inf))
        return stand_ins

    @cached_property
    def _are_out_of_range(self) -> bool:
        """Say whether a number is so large or small that no double comes near it."""
        return not all(1e-300 < abs(double) < 1e308 for double in self._stand_ins.values())

    @cached_property
    def _scales(self) -> tuple[list[Decimal], list[float]]:
        return list(self._stand_ins), list(self._stand_ins.values())

    @cached_property
    def _wide_integers(self) -> dict[float, set[Decimal]]:
        integers = (each for each in self._numbers if isinstance(each, int) and _is_native(each))
        return _by_double(
            Decimal(each) for each in integers if abs(each) > jsontext.MAX_SAFE_INTEGER
        )

    @cached_property
    def _texts(self) -> dict[float, set[Decimal]]:
        texts = (each for _, each in scalars(self._values) if isinstance(each, str))
        return _by_double(Decimal(each) for each in texts if _NUMBER_AS_TEXT.fullmatch(each))

    @cached_property
    def _are_in_order(self) -> bool:
        """Say whether the numbers compare with each other as they should."""
        doubles = self._scales[1]
        return len(set(doubles)) == len(doubles) and not any(
            self._is_misplaced(value, not (isinstance(each, int) and _is_native(each)))
            for each in self._numbers
            if (value := jsontext.exact(each)) not in self._stand_ins
        )

    def _is_misplaced(self, value: Decimal, is_double: bool) -> bool:
        """Say whether CEL would compare this value wrongly with one of the numbers."""
        (values, doubles), double = self._scales, float(value)
        return (is_double and _ties(self._wide_integers, value)) or any(
            find(values, value) != find(doubles, double) for find in (bisect_left, bisect_right)
        )


def _is_native(number: int | float | Decimal) -> bool:
    return isinstance(number, float) or (isinstance(number, int) and -(2**63) <= number < 2**64)


def _by_double(values: Iterable[Decimal]) -> dict[float, set[Decimal]]:
    found = defaultdict(set)
    for value in values:
        found[float(value)].add(value)
    return found


def _ties(by_double: dict[float, set[Decimal]], value: Decimal) -> bool:
    """Say whether a different number rounds to the same double as this one."""
    return any(other != value for other in by_double.get(float(value), ()))


def _smaller(stand_in: float) -> float:
    return stand_in * (1 - _MARGIN)


def _larger(stand_in: float) -> float:
    return stand_in * (1 + _MARGIN)


def unusable(stand_in: float) -> dict[str, float]:
    """Return a value that makes a condition fail if it uses the number at all."""
    return {"number": stand_in}
