"""Turn the reading of a target into what the gate takes, and store that for the call's claim."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from orchestrator.codes import Code, Failure
from orchestrator.executors import Attempt
from orchestrator.gate import Decision, Target
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.rules import shadow_effects
from orchestrator.lifecycle import TaskTransaction, targets, transitions
from orchestrator.lifecycle.arguments import real_arguments
from orchestrator.models import Call, LookUp, State
from orchestrator.results.sanitising.truncation import pruned
from orchestrator.worker import capacity
from orchestrator.worker.target_reads import Reading
from plumbing import jsontext
from registry.policy.compiled import Policy, Tool
from registry.policy.target_paths import part_read
from registry.policy.target_schemas import WRAPPER

MAX_TARGET_CHARS = 250_000
_SHOWN_CHARS = 4000
_TRY_LATER = "Try again later, or tell the user."


@dataclass(frozen=True)
class Finding:
    """A finding is a reading as the gate takes it, with what staff are shown of it."""

    target: Target
    shown: Any = None
    error: str = ""
    attempt: Attempt | None = None
    # The call itself ends with this, since only its user can mend it.
    refusal: Failure | None = None

    @classmethod
    def of(cls, tool: Tool, reader: Tool, reading: Reading) -> "Finding":
        if failure := reading.failure:
            return cls.of_failure(reader, failure, reading.attempt)
        assert reading.attempt
        value = _as_target(reading.attempt.body, reader)
        flaw = jsontext.find_flaw(value, allow_nul=True)
        if not flaw and (reading.content.capped or len(jsontext.dumps(value)) > MAX_TARGET_CHARS):
            flaw = f"it is larger than {MAX_TARGET_CHARS:,} characters"
        if flaw:
            unusable = Failure(Code.INVALID_RESULT, f"Rules cannot use it: {flaw}.")
            return cls.of_failure(reader, unusable, reading.attempt)
        shown = part_read(_as_target(reading.content.result, reader), tool.target_paths)
        return cls(Target(value), pruned(shown, _SHOWN_CHARS), attempt=reading.attempt)

    @classmethod
    def of_failure(cls, reader: Tool, failure: Failure, attempt: Attempt | None) -> "Finding":
        advice = _TRY_LATER if failure.retryable else "Tell the user."
        if failure.code in (Code.TOOL_ERROR, Code.INVALID_ARGUMENTS) and not failure.retryable:
            advice = "Check that your arguments name something that exists."
        fault = f"The look-up with {reader.wire_name} ended {failure.code}. {advice}"
        refusal = None
        if failure.code == Code.NOT_CONNECTED:
            said = f"It was not run. The user must connect to {reader.upstream.name} again."
            refusal = Failure(Code.NOT_CONNECTED, said, retryable=True)
        return cls(Target(None, fault, failure.retryable), None, failure.message, attempt, refusal)

    @property
    def facts(self) -> dict[str, Any]:
        """Return what the look-up's event says of it."""
        return {"error": self.error} if self.error else {"target": self.shown}


def _as_target(result: Any, reader: Tool) -> Any:
    """Read JSON that came as text, and lift the fields out of an MCP server's {"result": …}."""
    if reader.upstream.kind == "mcp" and isinstance(result, dict) and result.keys() == {WRAPPER}:
        # The wrapper's key stays too, so that a rule works whichever way it names a field.
        inner = _parsed(result[WRAPPER])
        return {WRAPPER: inner} | (inner if isinstance(inner, dict) else {})
    return _parsed(result)


def _parsed(value: Any) -> Any:
    return jsontext.parse_if_json(value) if isinstance(value, str) else value


def store(
    txn: TaskTransaction, call: Call, policy: Policy, found: Finding, asked_for: datetime | None
) -> bool:
    """Keep a finding, and wake whatever waits for it. Say whether a claim asked for just this one.

    `asked_for` is the `due_at` that the call's look-up had before the reading began.
    """
    tool, look_up = policy.tools[call.tool], targets.look_up_of(call) or LookUp(call=call)
    is_asked = asked_for is not None and look_up.due_at == asked_for
    # Any other reading may be older than a write. It only stands in for one that was never made.
    is_new = look_up.request != targets.request_of(tool, real_arguments(call))
    is_current = policy.version == txn.policy.version
    if is_current and (is_asked or (is_new and not found.error)):
        keep(txn, call, tool, look_up, found, may_send=is_asked)
    if is_asked:
        # A single call keeps its room at the upstream until its claim, or it might never get it.
        busy_until = None if call.batch_id else look_up.busy_until
        LookUp.objects.filter(call=call.id).update(due_at=None, busy_until=busy_until)
        # A shadow rule must not open the breaker against calls.
        if found.attempt and tool.spec.preview and tool.needs_target:
            upstream = policy.tools[tool.spec.preview.tool].upstream
            capacity.report_look_up(upstream, txn.now, txn.congestion.failing, found.attempt)
        if found.refusal and tool.needs_target and call.state == State.QUEUED and not call.lease:
            transitions.refuse(txn, call, Decision(tool, found.refusal, ("account",)))
        _wake(txn, call)
    return is_asked and is_current


def keep(
    txn: TaskTransaction, call: Call, tool: Tool, look_up: LookUp, found: Finding, *, may_send: bool
) -> None:
    arguments, target, is_first = real_arguments(call), found.target, not look_up.request
    look_up.request = targets.request_of(tool, arguments)
    look_up.policy_version = txn.policy.version
    look_up.encrypted_target = "" if target.fault else targets.encrypted(look_up, target.value)
    look_up.shown, look_up.fault, look_up.retryable = found.shown, target.fault, target.retryable
    look_up.read_at = txn.now if may_send else None
    look_up.save()
    if is_first:
        effects = shadow_effects(CallFacts(call.task_state(), tool, arguments, txn.now, target))
        waited = {rule.spec.name for rule in tool.shadow_rules if rule.condition.reads_target}
        if would := {name: effect for name, effect in effects.items() if name in waited}:
            verdict = "undecided" if call.undecided else "hold" if call.fingerprint else "allow"
            txn.record("call.shadowed", call, decision=verdict, would=would)


def _wake(txn: TaskTransaction, call: Call) -> None:
    waiting = [call]
    if call.batch_id:
        of_batch = LookUp.objects.filter(call__turn=call.turn_id, call__batch=call.batch_id)
        awaited = of_batch.filter(due_at__isnull=False, call__state=State.QUEUED)
        waiting = waiting if awaited.exists() else txn.items(call.batch_id)
    for each in waiting:
        if each.state == State.QUEUED and each.dispatched_at:
            txn.dispatch(each)
