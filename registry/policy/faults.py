"""Describe what is wrong with a policy, and where."""

import types
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from plumbing.jsontext import brief
from plumbing.text import path_label
from registry.policy.base import Spec

S = TypeVar("S", bound=Spec)
Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    path: Path
    message: str
    position: str = ""

    def under(self, *prefix: str | int) -> "Fault":
        return Fault((*prefix, *self.path), self.message)

    def __str__(self) -> str:
        return ": ".join(filter(None, [self.position, path_label(self.path), self.message]))


class InvalidPolicy(Exception):
    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__("\n".join(map(str, self.faults)))


def parse(kind: type[S], document: Any) -> S:
    """Check a document's shape. Raises InvalidPolicy with every fault."""
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise InvalidPolicy(_fault(kind, details) for details in error.errors()) from None


def tried(path: Path, check: Callable[[Any], object], value: Any) -> Iterator[Fault]:
    """Run a check, and yield the ValueError that it raises as a fault."""
    try:
        check(value)
    except ValueError as error:
        yield Fault(path, str(error))


def _fault(root: type[Spec], details: ErrorDetails) -> Fault:
    path = tuple(step for step in details["loc"] if step != "[key]")
    given = details["input"]
    match details["type"]:
        case "extra_forbidden":
            message = _spec_at(root, path[:-1]).why_not(str(path[-1]))
        case "missing":
            message = "This is required."
        case "value_error":
            message = details["msg"].removeprefix("Value error, ")
        case "model_type" | "dict_type":
            message = f"Expected keys and values, got {brief(given)}."
        case "string_type" if isinstance(given, int | float):
            message = f"Expected text, got {brief(given)}. Put it in quotes."
        case "string_pattern_mismatch":
            # The value is not repeated: it may be a credential that was pasted by mistake.
            message = f"{details['msg']}."
        case _:
            message = f"{details['msg']}, got {brief(given)}."
    return Fault(path, message)


def _spec_at(kind: Any, path: Path) -> type[Spec]:
    for step in path:
        if isinstance(step, str) and get_origin(kind) is not dict:
            fields = {field.alias or name: field for name, field in kind.model_fields.items()}
            kind = fields[step].annotation
        else:
            kind = get_args(kind)[-1]
        if isinstance(kind, types.UnionType):
            kind = get_args(kind)[0]
    assert issubclass(kind, Spec)
    spec: type[Spec] = kind
    return spec
