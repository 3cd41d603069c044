"""A Python tool's `Decimal` fields get every digit, and its other fields what they always got."""

from datetime import date
from decimal import Decimal
from typing import Any

from pydantic import BaseModel, Field

from orchestrator.executors.python_values import read_arguments
from plumbing import jsontext


class Line(BaseModel, strict=True):
    price: Decimal | None = Field(alias="unitPrice", ge=0)
    parts: list["Line"] = []


class Order(BaseModel, strict=True):
    day: date
    lines: list[Line]
    rates: dict[str, Decimal]
    pair: tuple[float, Decimal]
    either: Decimal | str
    anything: Any
    count: int


def test_only_decimal_fields_are_given_the_digits():
    long = "0.1234567890123456789012"
    given = f"""{{
        "day": "2024-01-31", "rates": {{"a": 1.0}}, "pair": [2.50, 1e400], "count": {2**256},
        "lines": [{{"unitPrice": 10.10, "parts": [{{"unitPrice": {long}}}]}}],
        "either": 2.50, "anything": 2.50
    }}"""
    order = read_arguments(Order, jsontext.loads(given))
    [line] = order.lines
    decimals = [line.price, line.parts[0].price, order.rates["a"], order.pair[1]]
    assert list(map(str, decimals)) == ["10.10", long, "1.0", "1E+400"]
    assert repr([order.pair[0], order.either, order.anything]) == "[2.5, Decimal('2.5'), 2.5]"
    assert order.count == 2**256
