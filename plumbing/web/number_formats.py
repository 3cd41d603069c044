"""Format numbers for dashboards."""

import math
from typing import Any


def percent(share: float | None) -> str:
    return "no data" if share is None else f"{share:.1%}"


def seconds(value: float | None) -> str:
    if value is None:
        return "no data"
    if value == math.inf:
        return "timed out"
    if value < 1:
        return f"{float(f'{value * 1000:.3g}'):g} ms"
    return f"{float(f'{value:.3g}'):g} s" if value < 120 else f"{value / 60:,.0f} min"


def whole(value: float) -> str:
    return f"{value:,.0f}"


def money(value: Any) -> str:
    return f"{value:,.2f}" if value >= 1 else f"{float(value):.2g}"
