"""Define what an importer finds."""

import re
from dataclasses import dataclass, field
from typing import Any


class CannotImport(Exception):
    """One operation or tool is left out. The message says why."""


@dataclass(frozen=True)
class FoundTool:
    """This is one tool that an importer found.

    `tool` is a policy file's tool, without its upstream. `label` is what its source calls it.
    """

    label: str
    tool: dict[str, Any]


@dataclass
class FoundTools:
    found: list[FoundTool] = field(default_factory=list)
    # The label of each thing that was left out, and the reason.
    skipped: list[tuple[str, str]] = field(default_factory=list)
    # The label of each tool that was taken with a shortcoming, and what that is.
    notes: list[tuple[str, str]] = field(default_factory=list)
    # The path that an OpenAPI document expects its upstream's URL to end in.
    base_path: str = ""


def tool_name(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text).strip("_.-")[:150] or "tool"
