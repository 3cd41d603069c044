"""Find e-mail addresses, phone numbers and card numbers, by their shape."""

import re
from collections.abc import Iterator

import re2

from orchestrator.masking.masks import CARD, EMAIL, PHONE
from orchestrator.results.sanitising.passages import Passage, spans

_EMAIL = re2.compile(r"[\pL\pN._%+'-]+@[\pL\pN-]+(?:\.[\pL\pN-]+)*\.\pL{2,}")
_CARD = re2.compile(r"\b(?:[2-6]\d{12,18}|[2-6]\d{3}(?:[ -]\d{4}){3}|3\d{3}[ -]\d{6}[ -]\d{4,5})\b")
# Bare digits are more often an id or a date, so a number needs a phone's punctuation or its key.
_PHONE = re2.compile(
    r"\B\+\d(?:[ .()-]{0,2}\d){7,14}\b"
    r"|(?:\(\d{3}\) ?|\b\d{3}[.-])\d{3}[.-]\d{4}\b"
    r"|\b0\d{2,4} \d{3,4} ?\d{3,4}\b"
)
# Starting a search of re2 costs more than this check, which most short texts fail.
_SEVERAL_DIGITS = re.compile(r"[0-9](?:[ .()-]{0,2}[0-9]){6}")
_DOUBLED = str.maketrans("0123456789", "0246813579")
_PHONE_KEY = re.compile(r"(?i)(phone|mobile|fax|(\b|_)tel)_?(number|no)?s?$")


def is_under_a_phone_key(text: str, key: str) -> bool:
    return bool(_PHONE_KEY.search(key[-30:])) and sum(map(str.isdigit, text)) >= 6


def find_addresses(text: str) -> Iterator[Passage]:
    if "@" in text:
        yield from ((start, end, EMAIL) for start, end in spans(_EMAIL, text))


def find_cards(text: str) -> Iterator[Passage]:
    if _SEVERAL_DIGITS.search(text):
        found = spans(_CARD, text)
        yield from ((start, end, CARD) for start, end in found if _passes_luhn(text[start:end]))


def find_phones(text: str) -> Iterator[Passage]:
    if _SEVERAL_DIGITS.search(text):
        yield from ((start, end, PHONE) for start, end in spans(_PHONE, text))


def _passes_luhn(number: str) -> bool:
    digits = number.replace(" ", "").replace("-", "")[::-1]
    return sum(map(int, digits[::2] + digits[1::2].translate(_DOUBLED))) % 10 == 0
