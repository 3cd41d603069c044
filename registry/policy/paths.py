"""Check and fill URL path templates such as `/orders/{order_id}/refunds`."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from registry.policy import http_styles
from registry.policy.http_styles import ParameterSpec

_PLACEHOLDER = re.compile(r"\{([^{}/]+)\}")
_LITERAL = re.compile(r"[A-Za-z0-9._~!$&'()*+,;=:@%/-]*")
_DOT_SEGMENT = re.compile(r"(?:^|[/\\])\s*+\.\.?\s*+(?:[/\\;?#\0]|$)")
_MAX_DECODINGS = 4
_CLIMBS = 'cannot hold "." or ".." as a segment, for the tool\'s URL.'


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


def fill(
    template: str,
    arguments: Mapping[str, Any],
    parameters: Mapping[str, ParameterSpec] | None = None,
) -> str:
    """Return the path for these arguments. Each value stays inside its own segment."""
    styled = {name: spec for name, spec in (parameters or {}).items() if spec.location == "path"}

    def write(match: re.Match[str]) -> str:
        return _written(match[1], arguments.get(match[1]), styled.get(match[1]))

    segments = []
    for segment in template.split("/"):
        segments.append(_PLACEHOLDER.sub(write, segment))
        # A style adds dots and semicolons of its own, which may complete a dot segment.
        names = [name for name in placeholders(segment) if name in styled]
        if names and _climbs(segments[-1]):
            raise BadPath(_CLIMBS, names[0])
    return "/".join(segments)


def _written(name: str, value: Any, parameter: ParameterSpec | None) -> str:
    def encode(text: str) -> str:
        if _climbs(text):
            raise BadPath(_CLIMBS, name)
        return quote(text, safe="")

    if parameter is None:
        if value is None or value == "" or isinstance(value, dict | list):
            raise BadPath("expected a non-empty string or a number, for the tool's URL.", name)
        return encode(http_styles.text(value))
    written = http_styles.line(parameter.name or name, value, parameter, encode)
    if value is None or not written.strip(".,"):
        raise BadPath("cannot be empty, for the tool's URL.", name)
    return written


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
