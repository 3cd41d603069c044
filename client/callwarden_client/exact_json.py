"""Read and write JSON without rounding its numbers."""

import json
from collections.abc import Mapping
from decimal import Decimal
from typing import Any


class WrittenFloat(float):
    """This float remembers how it was written. `Decimal(str(number))` has every digit."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return str(self._text)


def loads(text: str | bytes) -> Any:
    return json.loads(text, parse_float=_float)


def dumps(value: Any, ascii_only: bool = False) -> str:
    """Write JSON, in which a `Decimal` is a number."""
    if isinstance(value, Mapping):
        # This lets the `json` module decide what can be a key.
        members = (
            f"{json.dumps({key: 0})[1:-4]}:{dumps(item, ascii_only)}" for key, item in value.items()
        )
        return f"{{{','.join(members)}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(dumps(item, ascii_only) for item in value)}]"
    if isinstance(value, WrittenFloat | Decimal) and Decimal(str(value)).is_finite():
        return str(value)
    return json.dumps(value, allow_nan=False, ensure_ascii=ascii_only)


def _float(text: str) -> float:
    return number if repr(number := float(text)) == text else WrittenFloat(text)
