"""Store, show and compare text that somebody else wrote."""

import difflib
import heapq
import json
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import quote, quote_plus

UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_NOT_PLAIN_ASCII = re.compile(r"[^\t\n\x20-\x7e]")
# Letters and marks that draw nothing: fillers, variation selectors and their like.
_BLANK = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0e\uffa0"
    "\U000e0100-\U000e01ef]"
)
_SEPARATORS = re.compile(r"[\s_\-\u00ad\u200b-\u200f\u2010-\u2015\u2060\u2212\ufeff]+")
_NEAR, _COMPARED = 0.6, 10
_UNITS = ((86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))


def storable(text: str) -> str:
    """Spell out NUL and lone surrogates, which PostgreSQL and UTF-8 cannot hold."""
    return UNSTORABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def visible(text: str) -> str:
    """Spell out invisible and direction-changing characters, for a person who must see all."""

    def show(match: re.Match[str]) -> str:
        character = match[0]
        category = unicodedata.category(character)
        if category.startswith("C") or category in ("Zl", "Zp") or _BLANK.match(character):
            return f"⟦U+{ord(character):04X}⟧"
        return character

    return _NOT_PLAIN_ASCII.sub(show, text.replace("\r\n", "\n"))


def clip(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def first_line(text: str) -> str:
    return "".join(text.strip().splitlines()[:1]).rstrip()


def is_long(text: str) -> bool:
    """Say whether a text needs more than one line."""
    return len(text) > 100 or "\n" in text


def fold_name(name: str) -> str:
    """Reduce a name to what its spellings share, whatever their case, width and separators."""
    if not name.isascii():
        # Going by way of upper case also joins the Turkish dotless i with i.
        name = unicodedata.normalize("NFKC", name).upper().casefold().replace("i\u0307", "i")
    return _SEPARATORS.sub("", name.lower()) or name


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` was probably meant to be."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matcher = difflib.SequenceMatcher(b=word[:200].casefold())

    def shared_letters(candidate: str) -> float:
        matcher.set_seq1(candidate)
        return matcher.quick_ratio() if matcher.real_quick_ratio() >= _NEAR else 0

    # The full comparison is slow, and never gives more than the share of common letters.
    best = (_NEAR, "")
    for most, candidate in heapq.nlargest(_COMPARED, ((shared_letters(c), c) for c in by_folded)):
        if most >= best[0]:
            matcher.set_seq1(candidate)
            best = max(best, (matcher.ratio(), candidate))
    return by_folded[best[1]] if best[1] else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence to append to an error, or nothing when no known word is near."""
    match = nearest(word, known)
    return f' Did you mean "{match}"?' if match else ""


def listing(items: Iterable[Any], limit: int = 50, *, show: Callable[[Any], str] = str) -> str:
    names = list(items)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(show, names[:limit])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def duration(seconds: int) -> str:
    size, unit = next(each for each in _UNITS if seconds % each[0] == 0)
    return counted(seconds // size, unit)


def word(text: str) -> str:
    """Quote what could be taken for a part of the sentence around it."""
    return text if re.fullmatch(r"[\w.*@/+-]+", text) else json.dumps(text, ensure_ascii=False)


def path_label(path: Iterable[str | int]) -> str:
    """Name a place in a JSON document, as in `items[2].price`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{clip(step, 80)}" for step in path)
    return storable("".join(steps).removeprefix("."))


def as_echoed(text: str) -> set[str]:
    """Return the ways in which a server may repeat a text: as it is, in a URL, or inside JSON."""
    in_urls = (encode(text, safe="", errors="replace") for encode in (quote, quote_plus))
    return {text, *in_urls, json.dumps(text)[1:-1]}
