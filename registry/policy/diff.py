"""What differs between two policy documents."""

import difflib
from dataclasses import dataclass
from typing import Any, Literal

from plumbing import documents, jsontext
from registry.policy.spec import SECTIONS


@dataclass(frozen=True)
class Change:
    """One object that was added, removed or changed."""

    section: str
    name: str
    before: dict[str, Any] | None
    after: dict[str, Any] | None

    @property
    def action(self) -> Literal["add", "remove", "change"]:
        if self.before is None:
            return "add"
        return "remove" if self.after is None else "change"

    @property
    def noun(self) -> str:
        return self.section.removesuffix("s").replace("_", " ")

    def lines(self) -> list[tuple[str, str]]:
        """The object as a policy file has it, each line marked `+`, `-` or with a space."""
        old, new = (
            documents.write(side).splitlines() if side else [] for side in (self.before, self.after)
        )
        diff = list(difflib.unified_diff(old, new, n=4, lineterm=""))[3:]
        return [(" ", "…") if line.startswith("@@") else (line[0], line[1:]) for line in diff]

    def __str__(self) -> str:
        return f"{self.action} {self.noun} {self.name}"


def changes(before: dict[str, Any], after: dict[str, Any]) -> list[Change]:
    found = []
    for section in SECTIONS:
        old, new = ({o["name"]: o for o in side.get(section, [])} for side in (before, after))
        for name in sorted(old.keys() | new.keys()):
            # Compared as JSON, because Python holds 1 and True equal.
            if jsontext.digest(old.get(name)) != jsontext.digest(new.get(name)):
                found.append(Change(section, name, old.get(name), new.get(name)))
    return found
