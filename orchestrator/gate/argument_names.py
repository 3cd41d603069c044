"""Give the aliases under which a tool's arguments are listed for providers."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from plumbing.text import path_label
from registry.policy.compiled import Tool
from registry.policy.names import argument_aliases
from registry.policy.schemas import mentioned_names

Aliases = Mapping[str, str]
NO_ALIASES: Aliases = {}


@lru_cache(maxsize=4096)
def aliases_of(tool: Tool) -> dict[str, str]:
    """Map each property name that a provider would refuse, at any depth, to its alias."""
    return argument_aliases(mentioned_names(tool.spec.input_schema))


def label(path: Iterable[str | int], aliases: Aliases) -> str:
    """Name a place in the arguments as their caller knows it."""
    return path_label(aliases.get(step, step) if isinstance(step, str) else step for step in path)
