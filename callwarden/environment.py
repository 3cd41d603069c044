"""Reading settings from the environment. A malformed one stops start-up, with its name."""

import os
import re
from urllib.parse import unquote, urlsplit

from django.core.exceptions import ImproperlyConfigured

from plumbing.addresses import check_host
from plumbing.origins import origin


def env_int(name: str, default: int, *, low: int = 1, high: int = 1000) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not text.isdecimal() or not low <= int(text) <= high:
        raise ImproperlyConfigured(f"{name} must be a whole number from {low} to {high}.")
    return int(text)


def env_receiver(name: str) -> tuple[str, dict[str, str]] | None:
    """`NAME_URL`, with the headers in `NAME_HEADERS`: `name=value` pairs, with commas between."""
    if not (url := os.environ.get(f"{name}_URL", "").strip()):
        return None
    try:
        origin(url)
        check_host(urlsplit(url).hostname or "")
    except ValueError as error:
        raise ImproperlyConfigured(f"{name}_URL: {error}") from None
    headers = {}
    for pair in filter(str.strip, os.environ.get(f"{name}_HEADERS", "").split(",")):
        match = re.fullmatch(r" *([A-Za-z0-9_-]+) *= *([ -~]+?) *", unquote(pair))
        if match is None:
            raise ImproperlyConfigured(
                f"{name}_HEADERS holds name=value pairs, with commas between."
            )
        headers[match[1]] = match[2]
    return url, headers


def env_choice(name: str, *choices: str) -> str:
    """The first is the default."""
    if (value := os.environ.get(name, "").strip().lower() or choices[0]) not in choices:
        raise ImproperlyConfigured(f"{name} must be one of: {', '.join(choices)}.")
    return value
