"""Check and fill URL path templates such as `/orders/{order_id}/refunds`."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from plumbing import jsontext

_PLACEHOLDER = re.compile(r"\{([^{}/]+)\}")
_LITERAL = re.compile(r"[A-Za-z0-9._~!$&'()*+,;=:@%/-]*")
_DOT_SEGMENT = re.compile(r"(?:^|[/\\])\s*+\.\.?\s*+(?:[/\\;?#\0]|$)")
_MAX_DECODINGS = 4


class BadPath(ValueError):
    """A template, or a value for it, could send a request somewhere else."""

    def __init__(self, message: str, argument: str = "") -> None:
        super().__init__(message)
        self.argument = argument


def placeholders(template: str) -> list[str]:
    return _PLACEHOLDER.findall(template)


def check_template(template: str) -> None:
    literal = _PLACEHOLDER.sub("x", template)
    if not literal.startswith("/") or literal.startswith("//"):
        raise BadPath("A path starts with a single /.")
    if not _LITERAL.fullmatch(literal):
        raise BadPath("A path holds URL characters and {argument} placeholders, and no ? or #.")
    if _climbs(literal):
        raise BadPath('A path cannot hold "." or ".." as a segment.')


def fill(template: str, arguments: Mapping[str, Any]) -> str:
    """Return the path for these arguments. Each value stays inside its own segment."""

    def encode(match: re.Match[str]) -> str:
        name, value = match[1], arguments.get(match[1])
        if value is None or value == "" or isinstance(value, dict | list):
            raise BadPath("expected a non-empty string or a number, for the tool's URL.", name)
        text = value if isinstance(value, str) else jsontext.dumps(value)
        if _climbs(text):
            raise BadPath('cannot hold "." or ".." as a segment, for the tool\'s URL.', name)
        return quote(text, safe="")

    return _PLACEHOLDER.sub(encode, template)


def _climbs(text: str) -> bool:
    """Say whether a value could climb out of its segment.

    Servers and proxies decode before they route, some more than once, and drop `;params`.
    """
    for _ in range(_MAX_DECODINGS):
        if _DOT_SEGMENT.search(text):
            return True
        if (decoded := unquote(text)) == text:
            return False
        text = decoded
    return True
