"""What a tool's successful results in a task show."""

from collections.abc import Iterator
from typing import Any

from plumbing import jsontext


class Evidence:
    def __init__(self, results: list[Any]) -> None:
        self.results = results
        self._seen: dict[str, set[str]] = {}

    def add(self, result: Any) -> None:
        self.results.append(result)
        for field, seen in self._seen.items():
            seen.update(k for value in _values_of(field, result) for k in id_forms(value))

    def seen(self, field: str) -> set[str]:
        """The values that stood under this key, at any depth."""
        if field not in self._seen:
            self._seen[field] = {
                k for value in _values_of(field, self.results) for k in id_forms(value)
            }
        return self._seen[field]


def _values_of(field: str, node: Any) -> Iterator[Any]:
    if isinstance(node, dict) and field in node:
        yield node[field]
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _values_of(field, child)


def id_forms(value: Any) -> Iterator[str]:
    """Each value in a list counts by itself, and 1042 is the same id as "1042"."""
    if isinstance(value, list):
        for item in value:
            yield from id_forms(item)
    elif isinstance(value, float) and value.is_integer():
        yield str(int(value))
    elif value is not None:
        yield value if isinstance(value, str) else jsontext.dumps(value, sort_keys=True)
