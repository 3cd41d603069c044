"""Run the cleaning steps in order, and collect the flags that they raise."""

import functools
import re
from typing import Any

from orchestrator.masking.secrets import Secrets
from orchestrator.results.sanitising.hidden_text import remove_hidden
from orchestrator.results.sanitising.instructions import remove_instructions
from orchestrator.results.sanitising.personal_data import mask_personal_data
from plumbing import jsontext
from plumbing.jsonwalk import rewrite
from plumbing.text import UNSTORABLE, clip

MAX_ERROR_CHARS = 500
_ERROR_CHARS_READ = 50_000
_TRACE_KEYS = re.compile(r"(?i)(stack_?(trace)?|trace_?back|backtrace|trace)")
_TRACE = re.compile(
    r"Traceback \(most recent call last\):|goroutine \d+ \[|[Ss]tack ?trace:"
    r"|\sat [\w.$<> \[\]]{1,200}\([^()\n]{0,300}(?::\d+|Native Method)\)"
    r'|\sat /\S{1,300}:\d+|File "[^"\n]{1,300}", line \d+'
    r"|(?:(?<!\S)\S{1,300}|\S)\.rb:\d+:in "
)
_MARKUP = re.compile(r"(?is)<(script|style)\b.{0,5000}?</\1>|<[^<>]{1,500}>")


class Cleaner:
    """A cleaner cleans one call's output. `flags` says afterwards what it found."""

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
        self.instructions = instructions
        self.personal_data = personal_data
        self.flags: set[str] = set()

    def clean(self, value: Any) -> Any:
        # Rows repeat their keys, and many of their values.
        return rewrite(value, functools.lru_cache(4096, typed=True)(self._clean_scalar))

    def clean_error(self, body: Any, limit: int = MAX_ERROR_CHARS) -> str:
        """Return an upstream's error text, shortened and without a stack trace or markup."""
        if isinstance(body, str):
            body = body[:_ERROR_CHARS_READ]
            if re.match(r"(?i)\s*<(!doctype|html)", body):
                body = " ".join(_MARKUP.sub(" ", body).split())
        cleaned = self.clean(rewrite(body, _without_trace))
        if cleaned is None:
            return ""
        text = cleaned if isinstance(cleaned, str) else jsontext.dumps(cleaned)
        return clip(text.strip(), limit)

    def _clean_scalar(self, value: Any, key: str) -> Any:
        if isinstance(value, str):
            value = self._step("injection", value, remove_hidden(value))
            value = self._step("encoding", value, UNSTORABLE.sub("\ufffd", value))
        mask = self.secrets.mask_scalar if self.credential_shapes else self.secrets.mask_known
        value = self._step("secret", value, mask(value, key))
        if self.instructions and isinstance(value, str):
            value = self._step("injection", value, remove_instructions(value))
        if self.personal_data:
            value = self._step("personal", value, mask_personal_data(value, key))
        return value

    def _step(self, flag: str, before: Any, after: Any) -> Any:
        if after != before:
            self.flags.add(flag)
        return after


def _without_trace(value: Any, key: str) -> Any:
    if _TRACE_KEYS.fullmatch(key):
        return None
    trace = _TRACE.search(value[:_ERROR_CHARS_READ]) if isinstance(value, str) else None
    return f"{value[: trace.start()].strip()} [stack trace removed]".strip() if trace else value
