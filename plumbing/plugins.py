"""Load the Python tools that installed packages offer under the `callwarden.tools` entry point."""

import functools
import inspect
import typing
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from pydantic import BaseModel

GROUP = "callwarden.tools"


class ToolError(Exception):
    """Raise this to decline a call without having changed anything. The model sees the message."""


class BadFunction(ValueError):
    pass


@dataclass(frozen=True)
class Function:
    call: Callable[[Any], Any]
    model: type[BaseModel]

    @property
    def description(self) -> str:
        return inspect.getdoc(self.call) or ""


def names() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


@functools.cache
def load(name: str) -> Function:
    """Load a function by the name that a package registered. A policy can never name a module."""
    for entry in entry_points(group=GROUP, name=name):
        try:
            function = entry.load()
            hints = typing.get_type_hints(function)
            models = [hints.get(parameter) for parameter in inspect.signature(function).parameters]
        except Exception as error:
            raise BadFunction(f'"{name}" does not load: {error!r}') from None
        match models:
            case [type() as model] if issubclass(model, BaseModel):
                return Function(function, model)
        raise BadFunction(f'"{name}" must take one argument, annotated with a Pydantic model.')
    raise BadFunction(f'No installed package offers "{name}" under the entry point group {GROUP}.')
