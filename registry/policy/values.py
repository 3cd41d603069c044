"""Define the kinds of value that a policy holds."""

import re
import unicodedata
from decimal import Decimal
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from plumbing.text import UNSTORABLE

Operation = Literal["read", "write", "execute", "admin"]
Risk = Literal["low", "medium", "high", "critical"]
Mode = Literal["parallel-safe", "sequential-only", "fan-out-bounded", "dependent"]
ErrorMode = Literal["partial-success", "fail-fast"]
OPERATIONS: tuple[Operation, ...] = get_args(Operation)
RISKS: tuple[Risk, ...] = get_args(Risk)

MAX_COUNT = 1_000_000_000
PLAIN_DECIMAL = re.compile(r"-?[0-9]{1,18}(\.[0-9]{1,12})?")


def _matching(pattern: str, message: str) -> AfterValidator:
    compiled = re.compile(pattern)

    def check(value: str) -> str:
        # Some systems save an accent as a character of its own.
        value = unicodedata.normalize("NFC", value).strip()
        if not compiled.fullmatch(value):
            raise ValueError(message)
        return value

    return AfterValidator(check)


def _storable(value: str) -> str:
    if UNSTORABLE.search(value):
        raise ValueError("Text cannot hold a NUL character or a lone surrogate.")
    # Browsers send CRLF. Saving a form untouched must not count as a change.
    return value.replace("\r\n", "\n").strip()


def _title(value: str) -> str:
    value = " ".join(unicodedata.normalize("NFC", _storable(value)).split())
    if not 0 < len(value) <= 200:
        raise ValueError("Give a name of 1 to 200 characters.")
    return value


def _amount(value: Any) -> Decimal:
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        value = f"{Decimal(str(value)):f}"
    if not isinstance(value, str) or not PLAIN_DECIMAL.fullmatch(value) or value.startswith("-"):
        raise ValueError("Give a decimal number of zero or more, such as 1.50.")
    return Decimal(value)


def _whole_if_possible(number: Any) -> Any:
    return int(number) if isinstance(number, float) and number.is_integer() else number


Text = Annotated[str, AfterValidator(_storable)]
Name = Annotated[
    str,
    _matching(
        r"\w([\w .:/@+-]{0,198}[\w.])?",
        "A name has up to 200 letters, digits, spaces and _ . : / @ + -, "
        "and starts with a letter or digit.",
    ),
]
# Nothing refers to a test by its name, so that may be any sentence.
Title = Annotated[str, AfterValidator(_title)]
NamePattern = Annotated[
    str, _matching(r"[\w .:/@+*-]{1,200}", "Give a name, in which * stands for any text.")
]
ScopePattern = Annotated[
    str,
    _matching(
        r"\*|(\*|read|write|execute|admin):[\w .:/@+*-]{1,200}",
        "A scope is operation:scope, such as write:billing or read:*. "
        "The operation is read, write, execute, admin or *.",
    ),
]
Count = Annotated[int, Field(ge=0, le=MAX_COUNT), BeforeValidator(_whole_if_possible)]
PositiveCount = Annotated[int, Field(ge=1, le=MAX_COUNT), BeforeValidator(_whole_if_possible)]
Seconds = Annotated[
    float, Field(gt=0, le=3600, allow_inf_nan=False), PlainSerializer(_whole_if_possible)
]
Rate = Annotated[
    float, Field(ge=0.001, le=1e6, allow_inf_nan=False), PlainSerializer(_whole_if_possible)
]
Amount = Annotated[
    Decimal, BeforeValidator(_amount), PlainSerializer(lambda amount: f"{amount:f}", str)
]


def default_risk(operation: str) -> Risk:
    return "low" if operation == "read" else "high"
