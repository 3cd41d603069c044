"""Work out how one task would have gone under a policy, had its agent made the same calls."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from governance.replay.limit_totals import ReplayedTotals
from governance.replay.recorded_calls import RecordedCall
from orchestrator.gate import Decision, History, ProposedCall, budget, decide, open_batch
from orchestrator.gate.earlier_results import EarlierResults
from orchestrator.gate.grounding import origins_of
from orchestrator.gate.origins import Source
from orchestrator.gate.task_terms import OPENED_UNTRUSTED, PRIVATE_FROM_BEFORE, task_terms
from orchestrator.gate.types import Usage
from orchestrator.lifecycle import targets
from orchestrator.lifecycle.distrust import may_clear
from orchestrator.lifecycle.gate_history import whole_result
from orchestrator.lifecycle.task_results import given_by
from orchestrator.models import SIGNED_IN, Kind, State, Task
from registry.policy.compiled import Policy, Tool


class _Admitted(NamedTuple):
    tool: Tool | None
    charge: Usage
    ended_at: datetime | None
    refunded: bool = False
    has_result: bool = True
    recorded: RecordedCall | None = None

    @classmethod
    def as_recorded(cls, call: RecordedCall, tool: Tool | None, charge: Usage) -> "_Admitted":
        has_result = call.state == State.SUCCEEDED or bool(call.upstream_message)
        return cls(tool, charge, call.ended_at, not call.charge, has_result, call)


class TaskReplay:
    """Decide a task's calls in order. Trust and budget follow from this policy's own verdicts."""

    def __init__(self, policy: Policy, task: Task, totals: ReplayedTotals) -> None:
        self.policy, self.task, self._totals = policy, task, totals
        self._trusted_results: list[Source] = []
        terms = task_terms(
            policy,
            agent=task.agent,
            task_type=task.type,
            role=task.user_role,
            # Any other reason for distrust came from a result, which the replay meets again.
            untrusted_because=OPENED_UNTRUSTED * (task.untrusted_because == OPENED_UNTRUSTED),
        )
        self.state = replace(
            task.state(),
            **terms._asdict(),
            used={},
            private_from=PRIVATE_FROM_BEFORE * (task.private_from == PRIVATE_FROM_BEFORE),
        )
        self._window: datetime | None = None
        self._clearings = list(task.cleared_at) if may_clear(policy, task) else []
        self._unended: list[_Admitted] = []
        # Tools whose results this policy would have let in, and which were never recorded.
        self._results_unknown: set[str] = set()
        self._more_refusals = 0
        self._earlier_results: dict[str, EarlierResults] = defaultdict(lambda: EarlierResults([]))
        # Why the latest batch is refused as a whole, if it is.
        self._batch_refusal: Decision | None = None

    def take(self, call: RecordedCall) -> Decision | None:
        """Decide the next call.

        One that cannot be judged gives None, and is taken to have gone as it did.
        """
        self._catch_up(call)
        tool = self.policy.find_tool(call.tool)
        arguments = call.arguments if call.unedited is None else call.unedited
        proposed = ProposedCall(call.tool, arguments, fault=call.argument_fault)
        if call.kind == Kind.BATCH:
            self._open_batch(call, proposed)
            return None
        if call.batch_id and self._batch_refusal:
            return self._batch_refusal
        if call.kind != Kind.PLAIN or call.encrypted_arguments:
            if call.kind == Kind.BUILT_IN or call.admitted:
                self._admit(_Admitted.as_recorded(call, tool, call.charge))
            return None
        history = self._history(call, tool, arguments)
        decision = decide(self.policy, self.state, proposed, history, now=call.created_at)
        if decision.awaits_target:
            if call.admitted:
                self._admit(_Admitted.as_recorded(call, tool, call.charge), decision)
            return decision
        was_refused = call.state == State.REFUSED and call.ended_at == call.created_at
        # A refusal for its target comes a moment after admission.
        was_refused |= call.state == State.REFUSED and not call.held_at and call.needs_target
        if call.batch_id is None and not history.halted:
            self._more_refusals += bool(decision.refusal) - was_refused
        if decision.refusal:
            return decision
        charge = decision.charge
        if call.unedited is not None:
            # What counted in the end was the reviewer's edit.
            charge = {key: call.charge.get(key, amount) for key, amount in charge.items()}
        if was_refused or (call.held_at and not decision.holds):
            # It would have gone otherwise. Take it to have succeeded at once.
            self._results_unknown.add(call.tool)
            self._admit(_Admitted(tool, charge, call.created_at))
            at = call.created_at
            self._totals.count(decision.limit_charges, at, sent_at=at, ended_at=at)
        else:
            self._admit(_Admitted.as_recorded(call, tool, charge), decision)
        return decision

    def _open_batch(self, call: RecordedCall, proposed: ProposedCall) -> None:
        if tool := self.policy.find_batched_tool(call.tool):
            decision, _ = open_batch(self.policy, self.state, tool, proposed, History())
        else:
            decision = decide(self.policy, self.state, proposed, History(), now=call.created_at)
        self._batch_refusal = decision if decision.refusal else None

    def _admit(self, admitted: _Admitted, decision: Decision | None = None) -> None:
        if decision and (call := admitted.recorded):
            sent_at = None if admitted.refunded else call.started_at
            charges, at = decision.limit_charges, call.created_at
            self._totals.count(charges, at, sent_at=sent_at, ended_at=call.ended_at)
        self._unended.append(admitted)
        self.state = replace(self.state, used=budget.plus(self.state.used, admitted.charge))

    def _catch_up(self, to: RecordedCall) -> None:
        earlier, self._unended = self._unended, []
        # Which results can ground a value depends on the order in which they ended.
        for admitted in sorted(earlier, key=lambda each: each.ended_at or to.created_at):
            if admitted.ended_at and admitted.ended_at < to.created_at:
                self._clear_distrust(before=admitted.ended_at)
                self._end(admitted)
            else:
                self._unended.append(admitted)
        self._clear_distrust(before=to.created_at)
        if who := to.history.get(SIGNED_IN):
            scopes = self.policy.scopes(
                agent=self.task.agent, task_type=self.task.type, role=who["role"]
            )
            self.state = replace(
                self.state, user_id=who["user"], user_role=who["role"], scopes=scopes
            )
        if self._window not in (None, to.task_budget_from):
            used: Usage = {}
            for admitted in self._unended:
                used = budget.plus(used, admitted.charge)
            self.state, self._more_refusals = replace(self.state, used=used), 0
        self._window = to.task_budget_from

    def _clear_distrust(self, *, before: datetime) -> None:
        while self._clearings and self._clearings[0] < before:
            del self._clearings[0]
            self.state = replace(self.state, untrusted_because="")

    def _end(self, admitted: _Admitted) -> None:
        if admitted.refunded:
            self.state = replace(self.state, used=budget.minus(self.state.used, admitted.charge))
        if (tool := admitted.tool) is None or not admitted.has_result:
            return
        call = admitted.recorded
        if call and call.state == State.SUCCEEDED and tool.name in self.policy.depended_on:
            self._earlier_results[tool.name].add(whole_result(call.data, call.full_result))
        tripped = call and "injection" in call.flags and tool.spec.filter_instructions
        if self.state.trusted and (tool.spec.returns_untrusted or tripped):
            because = f"{tool.name} returned untrusted content."
            self.state = replace(self.state, untrusted_because=because)
        may_ground = self.state.trusted and self.policy.grounds_arguments
        if call and call.state == State.SUCCEEDED and may_ground:
            given = given_by(call.content)
            source = Source.result_of(tool.name, given, grounds=True, is_untrusted=False)
            self._trusted_results.append(source)
        if tool.spec.reads_private and not self.state.private_from:
            self.state = replace(self.state, private_from=tool.name)

    def _history(self, call: RecordedCall, tool: Tool | None, arguments: Any) -> History:
        then = {name: value for name, value in call.history.items() if name != SIGNED_IN}
        needs = tool and tool.depends_on
        coming = (a.tool.name for a in self._unended if a.tool) if needs else ()
        now: dict[str, Any] = {
            "refusals": max(0, then.get("refusals", 0) + self._more_refusals),
            "cached": bool(then.get("cached") and tool and tool.spec.cache_ttl_s),
            "earlier_results": self._earlier_results,
            "awaited": frozenset([*coming, *self._results_unknown]),
        }
        now["standing"] = partial(self._totals.standing, call.created_at)
        if tool and tool.needs_target:
            now["target"] = targets.target_in(call.look_up, tool, arguments)
        if tool and tool.spec.grounded_arguments:
            now["origins"] = origins_of(self.state, self._trusted_results)
        return History(**then | now)
