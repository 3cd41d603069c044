"""Find the fields of the target that expressions read, so that staff are shown no others."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from registry.policy import positions
from registry.policy.condition_costs import code_of
from registry.policy.conditions import reads_target

Path = tuple[str, ...]
_STEP = re.compile(r"""\s*\.\s*(\w+)\b(?!\s*\()|\[(?:"([^"\\]*)"|'([^'\\]*)'|(\d+))\]""")
_TARGET = re.compile(r"(?<![\w.])target\b")
_KEY_BEFORE = re.compile(r"""["']([^"'\\]*)["']\s+in\s+$""")
# These ask only whether a value is there, or what shape it has.
_SHAPE_BEFORE = re.compile(r"\b(has|size|type)\(\s*$")
_SHAPE_AFTER = re.compile(r"\s*([!=]=\s*null\b|\.size\(\))")
_LOOK_BACK = 200


def target_paths(sources: Iterable[str]) -> frozenset[Path] | None:
    """Return the paths that these expressions read, or None if one reads the whole target.

    A list's index is a step like a key. No path is the start of another.
    """
    uses = [use for source in filter(reads_target, sources) for use in _uses(source)]
    above = {path[:length] for path, _ in uses for length in range(len(path))}
    paths = {path for path, is_shape in uses if not (is_shape and path in above)}
    if () in paths:
        return None
    return frozenset(p for p in paths if not any(p[:n] in paths for n in range(len(p))))


def top_keys(paths: Iterable[Path] | None) -> set[str]:
    return {path[0] for path in paths or ()}


def _uses(source: str) -> Iterator[tuple[Path, bool]]:
    """Yield the path of each mention of the target, and whether only its shape matters there."""
    source = positions.as_keys(source)
    for found in _TARGET.finditer(code_of(source)):
        path, end = [], found.end()
        while step := _STEP.match(source, end):
            path.append(next(part for part in step.groups() if part is not None))
            end = step.end()
        before = source[max(0, found.start() - _LOOK_BACK) : found.start()]
        if (key := _KEY_BEFORE.search(before)) and not source.startswith((".", "["), end):
            yield (*path, key[1]), True
        else:
            is_whole_parameter = _SHAPE_BEFORE.search(before) and source.startswith(")", end)
            yield tuple(path), bool(is_whole_parameter or _SHAPE_AFTER.match(source, end))


def part_read(value: Any, paths: Iterable[Path] | None) -> Any:
    """Return a target without the fields that are on none of these paths."""
    if paths is None or () in (paths := set(paths)):
        return value
    below = {key: [path[1:] for path in paths if path[0] == key] for key in top_keys(paths)}
    if isinstance(value, dict):
        return {key: part_read(part, below[key]) for key, part in value.items() if key in below}
    # `"vip" in target.tags` looks like the test of a key, but on a list it reads every item.
    if isinstance(value, list) and all(map(str.isdecimal, below)):
        # An item that is not read leaves a null, since a rule may count them.
        return [
            part_read(item, below[str(n)]) if str(n) in below else None
            for n, item in enumerate(value)
        ]
    return value
