"""Walk JSON values."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

Path = tuple[str | int, ...]


def rewrite(value: Any, change: Callable[[Any, str], Any], key: str = "") -> Any:
    """Return a copy with `change(scalar, its_key)` applied to every scalar, and to every key."""
    if isinstance(value, list):
        return [rewrite(item, change, key) for item in value]
    if not isinstance(value, dict):
        return change(value, key)
    copy: dict[str, Any] = {}
    for name, item in value.items():
        new_name = change(name, "")
        # Two keys may be cleaned into one. Neither value may be lost.
        if new_name != name and (new_name in copy or new_name in value):
            new_name = f"{new_name} ({len(copy) + 1})"
        copy[new_name] = rewrite(item, change, name)
    return copy


def flatten(value: Any, *, lists: bool = True, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Yield each scalar and empty container with its path. Without `lists`, a list stays whole."""
    if value and isinstance(value, (dict, list) if lists else dict):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flatten(item, lists=lists, path=(*path, step))
    elif path or value != {}:
        yield path, value


def scalars(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every scalar, with the key that it stands under."""
    # Nested generators would hand each scalar up through every level.
    unfinished: list[Iterator[tuple[str, Any]]] = [iter([(key, value)])]
    while unfinished:
        for name, item in unfinished[-1]:
            if isinstance(item, dict):
                unfinished.append(iter(item.items()))
                break
            if isinstance(item, list):
                unfinished.append(zip(itertools.repeat(name), item))
                break
            yield name, item
        else:
            unfinished.pop()
