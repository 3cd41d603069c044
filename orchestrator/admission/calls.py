"""Admit a turn's calls in order, so that each is decided in the light of those before it."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

from orchestrator.admission import built_in_calls
from orchestrator.admission.paging import Page
from orchestrator.admission.planning import PlannedCall
from orchestrator.admission.processor_limit import ProcessorLimit
from orchestrator.admission.repeats import Repeats
from orchestrator.admission.resends import EarlierWrites, Match, ResendCheck, identifying_id
from orchestrator.built_in_tools import BUILT_IN, READ_RESULT, WAIT
from orchestrator.codes import NOT_THE_AGENTS_DOING, Code, Effect
from orchestrator.gate import (
    Decision,
    History,
    ProposedCall,
    budget,
    decide,
    decide_built_in,
    loop_guards,
)
from orchestrator.gate.dependencies import lacking
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.rules import shadow_effects
from orchestrator.gate.types import Refused
from orchestrator.lifecycle import (
    TaskTransaction,
    decision_columns,
    distrust,
    gate_history,
    rate_limits,
)
from orchestrator.lifecycle.arguments import secret_names, store_arguments
from orchestrator.lifecycle.shown_masks import ShownMasks
from orchestrator.masking.arguments import masked_arguments
from orchestrator.masking.secret_names import SecretNames
from orchestrator.models import IN_WINDOW, SIGNED_IN, Call, Kind, State, Turn, queries
from plumbing.tracing import Parent
from registry.policy.compiled import Tool

_UNDECIDED = "undecided"
_COUNTS = (
    "refusals",
    "repeats",
    "calls_this_minute",
    "writes_today",
    "masks_shown",
    "cached",
    "drifted",
    "halted",
    "possible_duplicate",
    "unconnected",
)


class TurnAdmission:
    """An admission turns the planned calls of one turn into rows, budget charges and events."""

    def __init__(
        self,
        txn: TaskTransaction,
        turn: Turn,
        planned: list[PlannedCall],
        *,
        on_error: str | None,
        parent: Parent,
        limit: ProcessorLimit,
        host: str,
    ) -> None:
        self.txn = txn
        self.turn = turn
        self.on_error = on_error
        self.parent = parent if parent.trace_id else Parent(txn.task.trace_id, txn.task.parent_span)
        self.slowed = False
        self._limit = limit
        task = txn.task
        # A person's name and role can change while their task is open.
        signed_in = {"user": task.user_id, "role": task.user_role, "host": host}
        self._first_history = {SIGNED_IN: signed_in} if task.is_signed_in else {}
        self.calls: list[Call] = []
        signed = [p for call in planned for p in (call, *call.items) if p.signature]
        self.repeats = Repeats(txn, (p.signature for p in signed))
        self.earlier = EarlierWrites(txn, turn, [p for p in signed if p.is_write])
        self.used_before = self._rates_used(any(p.is_write for p in signed))
        self._lock_limits([p.tool for p in signed if p.tool])
        self._pages_read: set[str] = set()
        self.shown_masks = ShownMasks(txn.task)
        self.used_now: Counter[rate_limits.Meter] = Counter()

    def take(self, planned: PlannedCall, batch: Call | None = None) -> Call:
        self._limit.check()
        call = self._new_call(planned, batch)
        call.history = dict(self._first_history)
        check = ResendCheck()
        if planned.is_write and planned.signature:
            check = self.earlier.judge(planned, self._id_of(batch or call))
        if check.earlier and check.match in (Match.RESEND, Match.RESEND_IN_WINDOW):
            self._join(call, check.earlier)
            call.admitted = True
            call.flags = [IN_WINDOW] if check.match == Match.RESEND_IN_WINDOW else []
        elif planned.wrapper and not planned.wrapper.refusal:
            self._open_batch(call, planned)
        elif planned.tool and planned.tool.name in BUILT_IN:
            self._answer_built_in(call, planned.tool, planned.proposed)
        else:
            if check.earlier and check.match == Match.POSSIBLE_DUPLICATE:
                call.duplicate_of_id = check.earlier.id
            self._decide(call, planned)
            if call.admitted and call.is_write:
                self.earlier.let_in(planned, check)
        return call

    def finish(self) -> list[Call]:
        self.txn.add(self.turn, self.calls)
        for meter in self.used_before.keys() & self.used_now.keys():
            meter.add(self.txn.task.agent, self.txn.now, self.used_now[meter])
        return self.calls

    def _lock_limits(self, tools: list[Tool]) -> None:
        """Lock all of the turn's limits at once, so that two turns cannot wait for each other."""
        limits = [limit for tool in tools for limit in tool.limits]
        needs_grounds = limits and any(tool.grounded_paths for tool in tools)
        if needs_grounds and (origins := gate_history.origins(self.txn)):
            # Other tasks would have to wait while this one's results are read.
            origins.index_all()
        self.txn.limits.lock(limits)

    def _id_of(self, call: Call) -> str | None:
        return identifying_id(call.proposed_id, call.proposed_name, self.turn.format)

    def _new_call(self, planned: PlannedCall, batch: Call | None) -> Call:
        txn, proposed, tool = self.txn, planned.proposed, planned.tool
        call = queries.CALLS.new(
            task_id=txn.task.id,
            turn_id=self.turn.id,
            batch_id=batch and batch.id,
            index=planned.index,
            rank=len(self.calls),
            created_at=txn.now,
            trace_id=self.parent.trace_id,
            parent_span=self.parent.span_id,
            proposed_name=planned.called,
            proposed_id=proposed.id or "",
            proposed_kind=proposed.kind,
            signature=planned.signature,
            argument_fault=proposed.fault,
            task_was_trusted=txn.task.trusted,
            task_had_used=txn.task.used,
            task_budget_from=txn.task.budget_from,
            fail_fast=(self.on_error or (tool and tool.error_mode)) == "fail-fast",
            **decision_columns.tool_columns(Decision(tool), txn.policy.version),
        )
        if tool is None:
            call.tool = proposed.name
        if tool and planned.wrapper:
            call.tool = tool.batch_name
        if tool:
            call.sequential, call.task_limit = tool.sequential, tool.task_limit
        if batch and tool and tool.sends_batch_whole(fail_fast=call.fail_fast):
            # The first item's job takes the others along.
            call.sequential = True
        self.calls.append(call)
        return call

    def _join(self, call: Call, first: Call) -> None:
        call.kind, call.joins = Kind.JOINED, first
        call.arguments = first.arguments
        call.state = State.QUEUED if first.is_open else first.state
        call.code, call.effect = first.code, first.effect
        call.ended_at = None if first.is_open else self.txn.now
        self.txn.record("call.joined", call, turn=str(self.turn.id), joins=str(first.id))
        distrust.note_shown_again(self.txn, first, call)

    def _open_batch(self, call: Call, planned: PlannedCall) -> None:
        call.kind, call.state, call.sequential = Kind.BATCH, State.QUEUED, False
        hidden = SecretNames(planned.tool.secret_names if planned.tool else ())
        _, secrets = masked_arguments(planned.proposed.arguments, hidden, refused=True)
        call.reason = secrets.mask_text(planned.proposed.reason)
        self.txn.record(
            "batch.opened",
            call,
            turn=str(self.turn.id),
            items=len(planned.items),
            agent_reason=call.reason,
        )
        items = [self.take(item, batch=call) for item in planned.items]
        call.arguments = {"items": [item.arguments for item in items]}
        self.txn.task.refusals += any(
            item.state == State.REFUSED and item.code not in NOT_THE_AGENTS_DOING for item in items
        )
        call.admitted, call.unreported = True, planned.is_write

    def _answer_built_in(self, call: Call, tool: Tool, proposed: ProposedCall) -> None:
        txn, state, past = self.txn, self.txn.task.state(), History(self.txn.task.refusals)
        # A page is charged once we know that it has been read before.
        decision = decide_built_in(state, tool, proposed, past, free=tool in (WAIT, READ_RESULT))
        try:
            if tool is READ_RESULT:
                loop_guards.stop_after_refusals(state, past)
            if tool is WAIT and not decision.refusal:
                call.fail_fast = False
                return self._join(call, built_in_calls.named_call(txn, tool, proposed.arguments))
            if tool is READ_RESULT and not decision.refusal:
                decision = self._read_page(call, proposed.arguments)
            elif not decision.refusal:
                call.data = built_in_calls.answer(txn, tool, proposed.arguments)
        except Refused as refused:
            decision = Decision(tool, refusal=refused.failure, causes=refused.causes)
        call.kind = Kind.BUILT_IN
        return self._write_down(call, proposed, decision)

    def _read_page(self, call: Call, arguments: dict[str, Any]) -> Decision:
        task = self.txn.task
        named = built_in_calls.named_call(self.txn, READ_RESULT, arguments)
        page = Page.of(named, int(arguments.get("offset", 0)))
        call.signature = page.signature
        was_read = call.signature in self._pages_read or queries.was_answered(task, call.signature)
        charge = {} if page.exists and not was_read else budget.charge_one_call(task.state())
        self._pages_read.add(call.signature)
        call.data = page.data()
        distrust.note_shown_again(self.txn, named, call)
        return Decision(READ_RESULT, charge=charge)

    def _decide(self, call: Call, planned: PlannedCall) -> None:
        txn, task, proposed = self.txn, self.txn.task, planned.proposed
        past = self._history(call, planned)
        decision = planned.wrapper or decide(txn.policy, task.state(), proposed, past, now=txn.now)
        call.history |= {name: value for name in _COUNTS if (value := getattr(past, name))}
        self._write_down(call, proposed, decision)
        if decision.tool and decision.tool.shadow_rules and not decision.refusal:
            facts = CallFacts(task.state(), decision.tool, proposed.arguments, txn.now, None)
            if would := shadow_effects(facts):
                verdict = _UNDECIDED if call.undecided else decision.verdict
                txn.record("call.shadowed", call, decision=verdict, would=would)

    def _write_down(self, call: Call, proposed: ProposedCall, decision: Decision) -> None:
        txn, task = self.txn, self.txn.task
        known = None if call.kind == Kind.BUILT_IN else decision.tool
        hidden = secret_names(txn.policy, known, proposed.arguments)
        secrets = store_arguments(call, proposed.arguments, hidden, refused=bool(decision.refusal))
        call.reason = secrets.mask_text(proposed.reason)

        if refusal := decision.refusal:
            # Being told to slow down counts once for a turn, however many calls it had.
            counts = refusal.is_agents_doing and not (refusal.retryable and self.slowed)
            task.refusals += counts and call.batch_id is None
            self.slowed |= refusal.retryable
            call.state, call.effect, call.ended_at = State.REFUSED, Effect.NONE, txn.now
            call.code, call.retryable = refusal.code, refusal.retryable
            call.message = secrets.mask_text(refusal.message)
        else:
            self._admit(call, decision)

        detail = decision_columns.proposal_detail(call, known)
        if call.undecided:
            txn.record(f"call.{_UNDECIDED}", call, **detail, trusted=task.trusted)
            return
        detail |= {
            "decision": decision.verdict,
            "reasons": [call.message] if refusal else decision.reasons,
            "causes": decision.causes if refusal else [hold.source for hold in decision.holds],
            "trusted": task.trusted,
            "budget": task.budget_report(),
        }
        # A secret cannot be picked out of text that does not parse.
        if proposed.unread and not hidden:
            detail["unreadable_arguments"] = secrets.mask_text(proposed.unread)
        if call.code == Code.INVALID_ARGUMENTS:
            detail["fields"] = decision_columns.invalid_fields(decision)
        txn.record(
            f"{'built_in' if call.kind == Kind.BUILT_IN else 'call'}.{call.state}", call, **detail
        )
        txn.record_exhaustion(call, decision.causes)

    def _admit(self, call: Call, decision: Decision) -> None:
        now, task = self.txn.now, self.txn.task
        call.admitted, call.unreported, call.charge = True, call.is_write, decision.charge
        task.used = budget.plus(task.used, decision.charge)
        self.used_now[rate_limits.CALLS] += 1
        if call.is_write:
            self.used_now[rate_limits.WRITES] += 1
        self.repeats.add(call)
        if call.kind == Kind.BUILT_IN:
            call.state, call.ended_at = State.SUCCEEDED, now
            return
        call.uses_limits = self.txn.limits.reserve(call, decision)
        call.needs_target = call.undecided = decision.awaits_target
        # Nobody should be asked to approve what its target may yet rule out.
        if decision.holds and not call.undecided:
            call.state = State.HELD
            for name, value in decision_columns.hold_columns(call, decision, now).items():
                setattr(call, name, value)
            return
        call.state, call.deadline = State.QUEUED, now + decision_columns.QUEUE_PATIENCE
        # A call with nothing to wait for is dispatched at once, without going through propagation.
        for_target = call.needs_target or (call.is_write and self.txn.policy.reads_targets)
        if not (
            call.sequential or call.task_limit or call.waits_for or call.batch_id or for_target
        ):
            call.dispatched_at = now

    def _history(self, call: Call, planned: PlannedCall) -> History:
        past = gate_history.for_call(self.txn, planned.tool, call)
        awaited = self._awaited(planned, past)
        call.waits_for = [other.id for other in awaited]
        return replace(
            past,
            refusals=self.txn.task.refusals,
            repeats=self.repeats.of(call),
            calls_this_minute=self._rate(rate_limits.CALLS),
            writes_today=self._rate(rate_limits.WRITES),
            masks_shown=self.shown_masks.within(planned.tool, planned.proposed.arguments),
            awaited=frozenset(other.tool for other in awaited),
        )

    def _awaited(self, planned: PlannedCall, past: History) -> list[Call]:
        """Return the open calls that this one depends on.

        Calls of earlier turns count only if the results so far do not meet the dependency.
        """
        if planned.tool is None:
            return []
        awaited = []
        arguments = planned.tool.fixed.merge(planned.proposed.arguments)
        for dependency in planned.tool.depends_on:
            unmet = lacking(dependency, arguments, past.earlier_results[dependency.tool])
            others = [*self.calls, *self._open_before] if unmet else self.calls
            awaited += [
                other for other in others if other.tool == dependency.tool and other.is_open
            ]
        return awaited

    @cached_property
    def _open_before(self) -> list[Call]:
        return self.txn.open_calls()

    def _rates_used(self, has_writes: bool) -> dict[rate_limits.Meter, int]:
        """Return the agent's use of each rate that has a limit."""
        name = self.txn.task.agent
        agent = self.txn.policy.agents.get(name)
        limits = {
            rate_limits.CALLS: agent and agent.calls_per_minute,
            rate_limits.WRITES: agent.writes_per_day if agent and has_writes else None,
        }
        return {m: m.used(name, self.txn.now) for m, limit in limits.items() if limit is not None}

    def _rate(self, meter: rate_limits.Meter) -> int:
        return self.used_before.get(meter, 0) + self.used_now[meter]
