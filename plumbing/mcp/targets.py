"""Describe which server to talk to, and compute the pin of a tool's definition."""

from dataclasses import dataclass, field
from typing import Any

from plumbing import jsontext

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


def pin(definition: dict[str, Any]) -> str:
    """Return a digest that changes when the server changes anything that a model would read."""
    return jsontext.digest([definition.get(key) or None for key in PINNED_KEYS])
