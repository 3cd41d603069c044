"""Mask e-mail addresses, phone numbers and card numbers, by their shape."""

import re
from typing import Any

import re2

_EMAIL = re2.compile(r"[\pL\pN._%+'-]+@[\pL\pN-]+(?:\.[\pL\pN-]+)*\.\pL{2,}")
_CARD = re2.compile(r"\b(?:[2-6]\d{12,18}|[2-6]\d{3}(?:[ -]\d{4}){3}|3\d{3}[ -]\d{6}[ -]\d{4,5})\b")
# Bare digits are more often an id or a date, so a number needs a phone's punctuation or its key.
_PHONE = re2.compile(
    r"\B\+\d(?:[ .()-]{0,2}\d){7,14}\b"
    r"|(?:\(\d{3}\) ?|\b\d{3}[.-])\d{3}[.-]\d{4}\b"
    r"|\b0\d{2,4} \d{3,4} ?\d{3,4}\b"
)
_PHONE_KEY = re.compile(r"(?i)(phone|mobile|fax|(\b|_)tel)_?(number|no)?s?$")


def mask_personal_data(value: Any, key: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        return value
    text = str(value)
    if _PHONE_KEY.search(key[-30:]) and sum(map(str.isdigit, text)) >= 6:
        return "[phone]"
    masked = _PHONE.sub("[phone]", _CARD.sub(_mask_card, _EMAIL.sub("[e-mail]", text)))
    return value if masked == text else masked


def _mask_card(match: Any) -> str:
    """Mask a number only if it passes the Luhn check."""
    digits = [int(digit) for digit in reversed(match.group(0)) if digit.isdigit()]
    total = sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])
    return "[card]" if total % 10 == 0 else str(match.group(0))
