"""Sum a replay up, in memory that does not grow with the number of calls."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from governance.replay.approval_terms import approval_terms
from governance.replay.comparison import Comparison
from orchestrator.gate import Decision
from plumbing import jsontext
from plumbing.text import clip

CANNOT_KNOW = (
    "A replay cannot know what an agent would have done next after another answer, so it assumes "
    "the same calls. It does not judge changes to agents' rates or which calls a fail-fast turn "
    "would abort, and it leaves out calls that have been erased or pruned. A new limit is taken to "
    "have been published at the start of the period, and counts only the calls that can be judged."
)
_EXAMPLES = 3


class Report:
    def __init__(self, until: datetime) -> None:
        self.calls = self.masked = self.changed = self.rerouted = 0
        self._first = self._until = until
        self._held = {"before": 0, "after": 0}
        self._last_held: dict[str, UUID] = {}
        self._without_target: Counter[str] = Counter()
        self._groups: dict[tuple[str, ...], dict[str, Any]] = {}

    def add(self, comparison: Comparison) -> None:
        call, before, after = comparison
        self.calls += 1
        self._first = min(self._first, call.created_at)
        if before is None or after is None:
            self.masked += 1
            return
        if comparison.lacks_target:
            self._without_target[call.tool] += 1
            return
        for side, decision in (("before", before), ("after", after)):
            # A batch is one decision, and its items come one after another.
            if decision.verdict == "hold" and self._last_held.get(side) != (
                call.batch_id or call.id
            ):
                self._last_held[side] = call.batch_id or call.id
                self._held[side] += 1
        if not comparison.differ:
            return
        self.changed += 1
        # A call that is now allowed is explained by what stood in its way.
        telling = before if after.verdict == "allow" else after
        reason, causes = clip(" ".join(telling.reasons), 300), _causes(telling)
        needed, needs = approval_terms(before), approval_terms(after)
        if needed and needs:
            self.rerouted += 1
            reason, causes = f"It would need {needs}, instead of {needed}.", []
        group = self._groups.setdefault(
            (call.tool, before.verdict, after.verdict, needed, needs, *causes),
            {
                "tool": clip(call.tool, 200),
                "before": before.verdict,
                "after": after.verdict,
                "reason": reason,
                "approval": {"before": needed, "after": needs},
                "calls": 0,
                "examples": [],
            },
        )
        group["calls"] += 1
        if len(group["examples"]) < _EXAMPLES:
            arguments = call.arguments if call.unedited is None else call.unedited
            group["examples"].append(jsontext.brief(arguments, 200))

    def summary(self) -> dict[str, Any]:
        days = max(1, (self._until - self._first) / timedelta(days=1))
        return {
            "calls": self.calls,
            "changed": self.changed,
            "rerouted": self.rerouted,
            "masked": self.masked,
            "without_target": dict(self._without_target.most_common()),
            "held_per_day": {side: round(held / days, 1) for side, held in self._held.items()},
            "groups": sorted(self._groups.values(), key=lambda group: -group["calls"]),
        }


def _causes(decision: Decision) -> list[str]:
    if decision.refusal is None:
        return [hold.source for hold in decision.holds]
    # A model can get any number of fields wrong, so they do not make separate groups.
    named = decision.refusal.code != "INVALID_ARGUMENTS"
    return [decision.refusal.code, *(decision.causes if named else ())]
