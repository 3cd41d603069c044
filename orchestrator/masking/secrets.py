"""Mask the secret values that we know, and text that has the shape of a credential."""

import bisect
import functools
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import re2

from plumbing import jsontext
from plumbing.jsonwalk import rewrite, scalars
from plumbing.text import as_echoed

MASK = "[secret]"
# A shorter value is masked only where it stands alone, or it would deface ordinary text.
_MIN_EMBEDDED_CHARS = 3
# The characters searched for one call, counted once for each spelling that is sought in them.
_MAX_CHARS_SEARCHED, _CHARS_TO_START_A_SEARCH = 300_000_000, 20
_UNSEARCHED = f"{MASK} (all of this text: the call has too many secret values to search it)"
# No text that gets this far holds a lone surrogate.
_STAND_IN, _FILLER = "\ud800", "\ud801"
_MARKED = re.compile(f"{_STAND_IN}{_FILLER}*")
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,39})(?:\.[0-9]{1,40})?(?:[eE][+-]?[0-9]{1,2})?")

_KEY_NAME = (
    r"pass(?:word|wd|phrase)|secret|(?:api|secret|private|access)[_-]?key"
    r"|(?:access|refresh|auth|session|api|bearer)[_-]?token"
)
_SECRET_KEY = re.compile(rf"(?:{_KEY_NAME})$", re.IGNORECASE)
TOKENS = re2.compile(
    "|".join(
        [
            r"-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----"
            r"(?:(?:\s|\\[nr])*(?:[A-Za-z0-9+/=]{16,}|(?:Proc-Type|DEK-Info): [\w,-]+))*"
            r"(?:(?:\s|\\[nr]|[A-Za-z0-9+/=]){0,40}-----END [A-Z ]*PRIVATE KEY[A-Z ]*-----)?",
            r"\b(?:AKIA|ASIA)[0-9A-Z]{16}\b",
            r"\b(?:gh[pousr]|github_pat|npm|hf|whsec|cw[kp])_[A-Za-z0-9_]{30,}",
            r"\b[sr]k_(?:live|test)_[A-Za-z0-9]{16,}",
            r"\b(?:sk|glpat)-(?:[a-z0-9]{1,12}-){0,2}[A-Za-z0-9_]{16,}[\w-]*",
            r"\bsk-(?:ant|proj)-[\w-]{20,}",
            r"\bxox[abeprs]-[\w-]{10,}",
            r"\bAIza[\w-]{35}",
        ]
    )
)
# Among the others, each false start of this would be read to its end again after every match.
WEB_TOKEN = re2.compile(r"\beyJ[\w-]{8,}\.eyJ[\w-]{8,}\.[\w-]*")
# The label stays and the last group is masked.
LABELLED = re2.compile(
    r"(?i)(\b(?:bearer|authorization: basic) +)([\w.~+/=-]{12,})"
    r"|(://[^\s:/@]{0,100}:)([^\s/@]{1,200})@"
    rf"""|((?:{_KEY_NAME})\\?["']? ?[:=] ?\\?["']?)([^\s"'\\,;&]{{6,}})"""
)
_PLACEHOLDER = re.compile(r"[$<{(\[%*]|^[A-Z_]+$|example|your|xxx|\.\.\.")
_DIGIT, _LETTER = re.compile("[0-9]"), re.compile("[A-Za-z]")


class Secrets:
    def __init__(self, known: Iterable[Any] = ()) -> None:
        texts = {
            str(scalar)
            for _, scalar in scalars(list(known))
            if scalar not in (None, "") and not isinstance(scalar, bool)
        }
        # An upstream that reads a number writes it back in its own way.
        numbers = [Decimal(text) for text in texts if _NUMBER.fullmatch(text)]
        texts.update(f"{number.normalize(jsontext.UNROUNDED):f}" for number in numbers)
        self.known = texts.union(*map(_longer_spellings, numbers))
        spellings = {
            spelling
            for text in texts
            if len(text) >= _MIN_EMBEDDED_CHARS
            for spelling in as_echoed(text)
        }
        self._embedded = sorted(spellings, key=lambda text: (len(text), text))
        self._chars_left = _MAX_CHARS_SEARCHED

    def mask(self, value: Any) -> Any:
        return rewrite(value, self.mask_scalar)

    def mask_scalar(self, value: Any, key: str = "") -> Any:
        if value is None or value == "" or isinstance(value, bool):
            return value
        if (key and str(value) in self.known) or (isinstance(value, str) and is_secret_key(key)):
            return MASK
        return self.mask_text(value) if isinstance(value, str) else value

    def mask_text(self, text: str) -> str:
        sought = self._sought_in(text)
        if sought is None:
            return _UNSEARCHED
        text = replace_all(text, sought, MASK)
        return str(LABELLED.sub(_mask_labelled, mask_tokens(text))) if len(text) >= 8 else text

    def find_known(self, text: str) -> list[tuple[int, int, str]]:
        """Return the start and end of each known value in the text, with its mask."""
        sought = self._sought_in(text)
        if sought is None:
            return [(0, len(text), _UNSEARCHED)]
        marked = _marked(text, sought)
        return [] if marked is text else [(*at.span(), MASK) for at in _MARKED.finditer(marked)]

    def _sought_in(self, text: str) -> list[str] | None:
        """Return the spellings that could be in the text, longest first, or None if too many."""
        fitting = bisect.bisect_right(self._embedded, len(text), key=len)
        chars = fitting * (len(text) + _CHARS_TO_START_A_SEARCH)
        if chars > self._chars_left:
            return None
        self._chars_left -= chars
        return self._embedded[:fitting][::-1]


def _longer_spellings(number: Decimal) -> list[str]:
    """Return a number as a float and, if that loses nothing, as an amount of money."""
    amount = f"{number:.2f}"
    return [repr(float(number)), *([amount] if Decimal(amount) == number else [])]


def replace_all(text: str, secrets: Iterable[str], mask: str) -> str:
    """Mask each secret in turn, but never within a mask, which could double the text each time."""
    return _marked(text, secrets).replace(_FILLER, "").replace(_STAND_IN, mask)


def _marked(text: str, secrets: Iterable[str]) -> str:
    """Return the text with a stand-in of the same length for each secret, or the very same text."""
    for secret in secrets:
        if secret in text:
            text = text.replace(secret, _STAND_IN.ljust(len(secret), _FILLER))
    return text


def mask_tokens(text: str) -> str:
    """Mask only what has the shape of a well-known kind of key."""
    if ".eyJ" in text:
        text = WEB_TOKEN.sub(MASK, text)
    return str(TOKENS.sub(MASK, text)) if len(text) >= 8 else text


def is_secret_key(key: str) -> bool:
    # Only the end is kept in the cache, since a key can be as long as a result.
    return _ends_like_a_secret(key[-30:])


@functools.lru_cache(maxsize=4096)
def _ends_like_a_secret(end: str) -> bool:
    return _SECRET_KEY.search(end) is not None


def looks_like_a_value(value: str, *, in_url: bool) -> bool:
    """Say whether what follows a label could be a credential, and is no placeholder for one."""
    looks_random = in_url or (_DIGIT.search(value) and _LETTER.search(value))
    return bool(looks_random) and not _PLACEHOLDER.search(value)


def _mask_labelled(match: Any) -> str:
    whole: str = match.group(0)
    label, value = (group for group in match.groups() if group is not None)
    in_url = whole.endswith("@") and label.startswith("://")
    if not looks_like_a_value(value, in_url=in_url):
        return whole
    return f"{label}{MASK}{'@' if in_url else ''}"
