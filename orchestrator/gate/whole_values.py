"""Find the whole values, addresses and numbers in what a task was given.

A part never counts: ann@example.com is not in joann@example.com, nor 240 in 240.50 or ORD-240.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from plumbing import jsontext
from plumbing.jsonwalk import scalars

# Nothing that is longer is an address, though it may still be a whole value.
_MAX_WORD_CHARS = 2000
_WORD = re.compile(r'[^\s<>"`|“”«»]+')
# A plain word is neither an address nor a number.
_TELLING = re.compile(r"[0-9@#]|\w[./:_]|/\w")
_OPENERS, _CLOSERS = "([{'\u2018*$€£¥", ".,;:!?)]}'\u2019*"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]{0,30}://")
_LABEL = re.compile(r"[A-Za-z_]+[:=](?!//)|[Nn][or]\.(?=[0-9]+$)")
# Thai, Chinese, Japanese and Korean put no space around an address or a number. Their words for
# ten, a hundred and so on are part of the number.
_UNSPACED = re.compile(
    "(?![十百千万萬億亿兆십백천만억조])"
    r"[\u0e00-\u0e7f\u3001-\u30ff\u3400-\u9fff\uac00-\ud7a3\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f]"
)
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,99})(\.[0-9]{1,100})?")
_GROUPED_NUMBER = re.compile(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"-?[0-9][0-9.]*,[0-9]{1,2}")
_EMAIL = re.compile(r"[\w.+'=-]+@[\w.-]+", re.ASCII)
Key = str | Decimal


def keys_in(content: Any) -> Iterator[Key]:
    """Yield the key of every whole value, address and number."""
    for scalar in _scalars(content):
        for text in (spelling(scalar), *(_parts(scalar) if isinstance(scalar, str) else ())):
            yield _folded(text)
            if _NUMBER.fullmatch(text):
                yield Decimal(text)


def key_of(scalar: Any) -> Key:
    # As texts, "1.10" and "1.1" may be two versions, and "0042" and "42" two accounts.
    return jsontext.exact(scalar) if jsontext.is_number(scalar) else _folded(spelling(scalar))


def spelling(scalar: Any) -> str:
    if isinstance(scalar, str):
        return scalar
    return jsontext.digits(scalar) if jsontext.is_number(scalar) else jsontext.dumps(scalar)


def _folded(text: str) -> str:
    return text.lower() if "@" in text and _EMAIL.fullmatch(text) else text


def _scalars(content: Any) -> Iterator[Any]:
    for _, scalar in scalars(content):
        # MCP servers give their JSON as text.
        is_json = isinstance(scalar, str) and scalar.lstrip().startswith(("{", "["))
        inner = jsontext.parse_if_json(scalar) if is_json else scalar
        yield from (each for _, each in scalars(inner)) if inner is not scalar else [scalar]


def _parts(text: str) -> Iterator[str]:
    words = set(_WORD.findall(text := text.replace("](", " ")))
    if not text.isascii():
        words.update(_WORD.findall(_UNSPACED.sub(" ", text)))
    for word in words:
        if len(word) > _MAX_WORD_CHARS or not _TELLING.search(word := _bare(word)):
            continue
        if _GROUPED_NUMBER.fullmatch(word):
            yield from (word, word.replace(",", ""))
        elif _URL.match(word) or _DECIMAL_COMMA.fullmatch(word):
            yield word
        else:
            yield from (form for piece in re.split("[,;]", word) for form in _forms(_bare(piece)))


def _forms(word: str) -> Iterator[str]:
    """Yield the word, and what follows a label such as `mailto:`, `id=` or the # of a number."""
    forms = [word]
    if label := _LABEL.match(word):
        forms.append(_bare(word[label.end() :]))
    if forms[-1].startswith("#") and forms[-1][1:].isdecimal():
        forms.append(forms[-1][1:])
    return filter(_TELLING.search, forms)


def _bare(word: str) -> str:
    word = word.lstrip(_OPENERS).rstrip(_CLOSERS)
    return word[:-2] if word.endswith(("'s", "\u2019s")) else word
