"""Describe which server to talk to, and compute the pin of a tool's definition."""

import json
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from plumbing import jsontext
from plumbing.mcp.stdio_allowlist import may_be_secret

MAX_MESSAGE_BYTES = 8 * 1024 * 1024
PINNED_KEYS = ("description", "inputSchema", "outputSchema")


@dataclass(frozen=True)
class Target:
    """A target is a URL with its headers, or a command with its environment."""

    url: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    command: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    # The fields of a `plumbing.http.tls.Tls`, kept plain because a target is sent as JSON.
    tls: dict[str, str] = field(default_factory=dict, repr=False)

    def without_credentials(self, text: str) -> str:
        """Mask what the server was given, since its complaint may quote that and is logged."""
        tokens = [value.rpartition(" ")[2] for value in self.headers.values()]
        # A key in PEM may be quoted a line at a time.
        given = [
            part for value in self.environment.values() for part in (value, *value.split("\n"))
        ]
        spellings = {
            spelling
            for secret in filter(None, [*tokens, *filter(may_be_secret, given)])
            for spelling in (secret, quote(secret, "", errors="replace"), json.dumps(secret)[1:-1])
        }
        # One may be a part of another, whose rest would then be left.
        for secret in sorted(spellings, key=len, reverse=True):
            text = text.replace(secret, "…")
        return text


def pin(definition: dict[str, Any]) -> str:
    """Return a digest that changes when the server changes anything that a model would read."""
    return jsontext.digest([definition.get(key) or None for key in PINNED_KEYS])
