"""Read how long a server asks a client to wait."""

import re
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime

_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]{1,15})?")
# A reset is a wait, or a Unix time in seconds or milliseconds. Only its size tells which.
_UNIX_SECONDS, _UNIX_MILLISECONDS = 10**9, 10**12


def retry_after(headers: Mapping[str, str]) -> str:
    """Return `Retry-After`, or what it would say for a used-up quota such as GitHub's, or a blank.

    The names of the headers are looked up in lower case.
    """
    if given := headers.get("retry-after", "").strip():
        return given
    for prefix in ("x-ratelimit", "x-rate-limit", "ratelimit"):
        if headers.get(f"{prefix}-remaining", "").strip() == "0":
            text = headers.get(f"{prefix}-reset", "").strip()
            reset = float(text) if _NUMBER.fullmatch(text) else 0.0
            if reset >= _UNIX_SECONDS:
                reset = reset / (1000 if reset >= _UNIX_MILLISECONDS else 1) - time.time()
            return f"{max(0.0, reset):.3f}"
    return ""


def seconds_in(header: str) -> float | None:
    """Read a value of `Retry-After`, which holds seconds or a date."""
    if _NUMBER.fullmatch(header.strip()):
        return float(header)
    try:
        when = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    return max(0.0, when.replace(tzinfo=when.tzinfo or UTC).timestamp() - time.time())
