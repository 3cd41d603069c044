"""Count the right choices, and group the wrong ones into pairs of tools."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from governance.evaluation.choices import Choice
from plumbing.text import counted, listing


@dataclass
class Report:
    choices: list[Choice] = field(default_factory=list)

    @property
    def right(self) -> int:
        return sum(choice.is_right for choice in self.choices)

    def summary(self) -> dict[str, Any]:
        confused = [
            {"wanted": wanted, "chosen": chosen, "count": len(choices)}
            for (wanted, chosen), choices in self._confused()
        ]
        return {"cases": len(self.choices), "right": self.right, "confused": confused}

    def lines(self, *, by_model: bool) -> Iterator[str]:
        what = "The model chose the right tool" if by_model else "The right tool was listed"
        questions, share = counted(len(self.choices), "question"), self.right / len(self.choices)
        yield f"{what} for {self.right:,} of {questions} ({share:.1%})."
        for (wanted, chosen), choices in self._confused():
            lines = listing((choice.case.line for choice in choices), 10)
            where = f"line {lines}" if len(choices) == 1 else f"lines {lines}"
            unlisted = sum(not choice.was_listed for choice in choices)
            note = f"; {unlisted:,} with {wanted} not listed" if by_model and unlisted else ""
            count = counted(len(choices), "question")
            yield f"{wanted} -> {'no tool' if chosen is None else chosen}: {count} ({where}{note})"

    def _confused(self) -> list[tuple[tuple[str, str | None], list[Choice]]]:
        """Return the wrong choices of each wanted and chosen tool, the commonest pair first."""
        pairs = defaultdict(list)
        for choice in self.choices:
            if not choice.is_right:
                pairs[choice.case.tool.name, choice.chosen].append(choice)
        return sorted(pairs.items(), key=lambda pair: -len(pair[1]))
