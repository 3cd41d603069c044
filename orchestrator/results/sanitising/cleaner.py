"""Run the cleaning steps in order, and collect the flags that they raise."""

import functools
import re
from typing import Any

from orchestrator.masking.masks import PHONE
from orchestrator.masking.secrets import MASK, Secrets, is_secret_key
from orchestrator.results.sanitising import error_text, personal_data
from orchestrator.results.sanitising.credentials import find_credentials
from orchestrator.results.sanitising.hidden_text import remove_hidden
from orchestrator.results.sanitising.instructions import find_instructions
from orchestrator.results.sanitising.lookalikes import is_no_credential
from orchestrator.results.sanitising.passages import Finder, Readings, printed
from plumbing import jsontext
from plumbing.jsonwalk import rewrite

MAX_ERROR_CHARS = 500
# UTF-8 cannot hold half of a pair.
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
_SHORTEST_SHAPE = 6
_PERSONAL = (personal_data.find_addresses, personal_data.find_cards, personal_data.find_phones)


class Cleaner:
    """A cleaner cleans one call's output. `flags` says afterwards what it found.

    The values that `secrets` knows are masked whatever the other settings are.
    """

    def __init__(
        self,
        secrets: Secrets,
        *,
        credential_shapes: bool = True,
        instructions: bool = True,
        personal_data: bool = False,
    ) -> None:
        self.secrets = secrets
        self.credential_shapes = credential_shapes
        self.personal_data = personal_data
        self.flags: set[str] = set()
        self._shortest_sought = min([_SHORTEST_SHAPE, *map(len, secrets.known)])
        self._finders: list[tuple[str, Finder]] = [
            *[("secret", secrets.find_known)] * bool(secrets.known),
            *[("secret", find_credentials)] * credential_shapes,
            *[("injection", find_instructions)] * instructions,
            *[("personal", find) for find in _PERSONAL] * personal_data,
        ]

    def clean(self, value: Any) -> Any:
        # Rows repeat their keys, and many of their values. Numbers stay out of the cache, to which
        # two long ones that round to the same float are equal.
        clean_text = functools.lru_cache(4096)(self._clean_text)

        def clean_scalar(scalar: Any, key: str) -> Any:
            return (clean_text if isinstance(scalar, str) else self._clean_number)(scalar, key)

        return rewrite(value, clean_scalar)

    def clean_error(self, body: Any, limit: int = MAX_ERROR_CHARS) -> str:
        """Return an upstream's error text without stack traces or markup, cut to `limit`.

        The text itself says what was left out.
        """
        if body is None:
            return ""
        if isinstance(body, str):
            body = error_text.without_markup(body)
        cleaned = self.clean(rewrite(body, error_text.without_frames))
        text = cleaned if isinstance(cleaned, str) else jsontext.dumps(cleaned)
        return error_text.shortened(error_text.with_one_mark_a_trace(text).strip(), limit)

    def _clean_text(self, text: str, key: str) -> str:
        text = self._noted("injection", text, remove_hidden(text))
        if not text.isascii():
            text = self._noted("encoding", text, _LONE_SURROGATE.sub("\ufffd", text))
        if text and key and self._is_secret_under(key, text):
            return self._noted("secret", text, MASK)
        if len(text) < self._shortest_sought:
            return text
        readings = Readings(text)
        for flag, find in self._finders:
            before, readings = readings, readings.replace(find)
            if readings is not before:
                self._noted(flag, before.text, readings.text)
        if self.personal_data and personal_data.is_under_a_phone_key(readings.text, key):
            return self._noted("personal", text, PHONE)
        return readings.text

    def _is_secret_under(self, key: str, text: str) -> bool:
        return text in self.secrets.known or (
            self.credential_shapes
            and is_secret_key(key)
            and not is_no_credential(printed(text), key)
        )

    def _clean_number(self, value: Any, key: str) -> Any:
        """Return the very same object, unless it is masked."""
        if value is None or isinstance(value, bool):
            return value
        text = str(value)
        if key and text in self.secrets.known:
            return self._noted("secret", text, MASK)
        if self.personal_data and isinstance(value, int) and len(text) >= _SHORTEST_SHAPE:
            if personal_data.is_under_a_phone_key(text, key):
                return self._noted("personal", text, PHONE)
            if (masked := Readings(text).replace(personal_data.find_cards).text) != text:
                return self._noted("personal", text, masked)
        return value

    def _noted(self, flag: str, before: str, after: str) -> str:
        if after != before:
            self.flags.add(flag)
        return after
