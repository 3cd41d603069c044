"""Check a tool's `grounded_arguments`, so that untrusted content cannot say where a call goes."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from orchestrator.gate.origins import Origins, Source
from orchestrator.gate.task_terms import ALWAYS_UNTRUSTED, OPENED_UNTRUSTED
from orchestrator.gate.types import TaskState
from plumbing.text import fold_name
from registry.policy.compiled import Tool


def origins_of(task: TaskState, results: Iterable[Source] = ()) -> Origins:
    """Return the origins of a task's values. `results` are in the order in which they ended."""
    opened_trusted = task.untrusted_because not in (OPENED_UNTRUSTED, ALWAYS_UNTRUSTED)
    own = [
        Source("the task's attributes", dict(task.attributes), grounds=True),
        Source("the task's goal", task.goal, opened_trusted, is_untrusted=not opened_trusted),
    ]
    return Origins(itertools.chain(own, results))


def ungrounded(tool: Tool, arguments: dict[str, Any], origins: Origins) -> list[str]:
    """Return the tool's grounded arguments that hold a value of no trusted origin.

    If none of them is given, nothing shows where the call goes, so all of them are returned.
    """
    names = [name for name in tool.spec.grounded_arguments if name not in tool.fixed.shown]
    given = {name: values_of(tool, name, arguments) for name in names}
    if names == tool.spec.grounded_arguments and not any(given.values()):
        return names
    return [name for name in names if not all(map(origins.ground_of, given[name]))]


def values_of(tool: Tool, name: str, arguments: dict[str, Any]) -> list[Any]:
    """Return what must be grounded of one argument. Models fill one that they omit with a blank."""
    found = _elements(arguments, tool.grounded_paths[name], tool.property_names)
    return [each for each in found if each is not None and each != ""]


def _elements(value: Any, path: Sequence[str], declared: frozenset[str]) -> Iterator[Any]:
    if isinstance(value, list):
        for item in value:
            yield from _elements(item, path, declared)
    elif not isinstance(value, dict):
        yield value
    elif path:
        # Many servers read `To` as `to`.
        for key in (key for key in value if fold_name(key) == fold_name(path[0])):
            yield from _elements(value[key], path[1:], declared)
    else:
        # A key that the schema does not name may be an address itself.
        yield from (key for key in value if key not in declared)
        yield from _elements(list(value.values()), (), declared)
