"""Small operations on text that somebody else wrote."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_NOT_PLAIN_ASCII = re.compile(r"[^\t\n\x20-\x7e]")
# Letters and marks that draw nothing: fillers, variation selectors and their like.
_BLANK = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0e\uffa0"
    "\U000e0100-\U000e01ef]"
)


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


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` was probably meant to be."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(word[:200].casefold(), by_folded, n=1, cutoff=0.6)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to an error, or nothing when no known word is near."""
    match = nearest(word, known)
    return f' Did you mean "{match}"?' if match else ""


def listing(items: Iterable[str], limit: int = 50) -> str:
    names = list(items)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def path_label(path: Iterable[str | int]) -> str:
    """A place in a JSON document, as in `items[2].price`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{clip(step, 80)}" for step in path)
    return storable("".join(steps).removeprefix("."))
