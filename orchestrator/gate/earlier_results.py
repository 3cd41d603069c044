"""Look up the values that a tool has returned earlier in a task, for dependency checks."""

from collections.abc import Iterator
from typing import Any

from plumbing import jsontext

# An object is read once for each object under the same key that it lies within.
_MAX_NESTED_OBJECTS = 4


class EarlierResults:
    def __init__(self, results: list[Any]) -> None:
        self.results = results
        self._seen: dict[str, set[str]] = {}

    def add(self, result: Any) -> None:
        self.results.append(result)
        for field, seen in self._seen.items():
            seen.update(k for value in _values_of(field, result) for k in id_forms(value))

    def seen(self, field: str) -> set[str]:
        """Return the values that stood under this key, at any depth."""
        if field not in self._seen:
            self._seen[field] = {
                k for value in _values_of(field, self.results) for k in id_forms(value)
            }
        return self._seen[field]


def _values_of(field: str, result: Any) -> Iterator[Any]:
    unread = [(result, 0)]
    while unread:
        node, nesting = unread.pop()
        if isinstance(node, list):
            unread += [(item, nesting) for item in node if isinstance(item, dict | list)]
        elif isinstance(node, dict):
            unread += [(item, nesting + (key == field)) for key, item in node.items()]
            if field in node:
                deep = nesting >= _MAX_NESTED_OBJECTS
                yield from (v for v in _flat(node[field]) if not (deep and isinstance(v, dict)))


def _flat(value: Any) -> Iterator[Any]:
    unread = [value]
    while unread:
        if isinstance(item := unread.pop(), list):
            unread += item
        else:
            yield item


def id_forms(value: Any) -> Iterator[str]:
    """Yield the value's ids as text, so that 1042 equals "1042".

    Each value of a list counts by itself.
    """
    for item in _flat(jsontext.replace_numbers(value, jsontext.simplest)):
        if isinstance(item, float) and item.is_integer():
            yield str(int(jsontext.exact(item)))
        elif isinstance(item, dict | bool):
            yield jsontext.dumps(item, sort_keys=True)
        elif item is not None:
            yield str(item)
