"""Recognise the name of a secret argument, however a model spells it."""

import re
from collections.abc import Collection, Container, Sequence

from plumbing.text import fold_name

_MAX_STRAYS_SOUGHT = 20
_ASSIGNMENT = re.compile(r"""[\\"']*[:=]""")


class SecretNames:
    """This holds the names of the arguments to mask, and is false when there are none.

    An argument that the schema has `declared` is secret only under its exact name. `strays` are
    arguments that the tool does not take, any of which may be a secret under a wrong name.
    """

    def __init__(
        self, names: Collection[str], declared: Container[str] = (), *, strays: Sequence[str] = ()
    ) -> None:
        self.declared = declared
        self._exact = {*names, *strays}
        self._folded = set(map(fold_name, names))
        self._strays = strays[:_MAX_STRAYS_SOUGHT]

    def __bool__(self) -> bool:
        return bool(self._exact)

    def has_argument(self, name: str) -> bool:
        """Say whether the top-level argument of this name is secret."""
        return name in self._exact or (name not in self.declared and self.has_key(name))

    def has_key(self, key: str) -> bool:
        """Say whether a key at any depth is named like a secret argument."""
        return key in self._exact or (bool(self._folded) and fold_name(key) in self._folded)

    def secret_in(self, path: tuple[str | int, ...]) -> tuple[str | int, ...]:
        """Return the start of `path`, up to its first secret name. It is empty if there is none."""
        for depth, step in enumerate(path):
            if isinstance(step, str) and (self.has_key if depth else self.has_argument)(step):
                return path[: depth + 1]
        return ()

    def are_mentioned_in(self, text: str) -> bool:
        folded = fold_name(text) if self._folded else ""
        return any(name in folded for name in self._folded) or any(s in text for s in self._strays)

    def are_assigned_in(self, text: str) -> bool:
        """Say whether a short text gives a secret argument a value, as JSON or a query would."""
        folded = _ASSIGNMENT.sub("=", fold_name(text)) if self._folded else ""
        return any(f"{name}=" in folded for name in self._folded)
