"""How a decision of the gate is written on a call's row and in the log."""

from datetime import datetime, timedelta
from typing import Any

from orchestrator.gate import Decision
from orchestrator.models import Call
from plumbing import jsontext
from plumbing.text import clip
from registry.policy.compiled import ANY_REVIEWER

# How long an allowed call may wait for a worker.
QUEUE_PATIENCE = timedelta(hours=1)
_READ_ARGUMENT_CHARS_LOGGED = 4000


def tool_columns(decision: Decision, policy_version: int) -> dict[str, Any]:
    columns: dict[str, Any] = {"policy_version": policy_version, "charge": decision.charge}
    if tool := decision.tool:
        columns |= {
            "tool": tool.name,
            "upstream": tool.upstream.name,
            "operation": tool.spec.operation,
            "risk": tool.risk,
            "timeout_s": tool.timeout_s,
        }
    return columns


def fingerprint(call: Call, decision: Decision) -> str:
    """Covers all that a vote is bound to: arguments, tool, address and reasons for holding."""
    assert decision.tool
    holds = sorted(jsontext.dumps([h.source, h.text, h.route.document()]) for h in decision.holds)
    return jsontext.digest([call.arguments, call.sealed_arguments, decision.tool.digest, holds])


def hold_columns(call: Call, decision: Decision, now: datetime) -> dict[str, Any]:
    routes = {hold.route.name: hold.route for hold in decision.holds if hold.route != ANY_REVIEWER}
    # Whoever satisfies a named route is also "any reviewer".
    needed = list(routes.values()) or [ANY_REVIEWER]
    deadline = call.hold_deadline or now + timedelta(seconds=min(r.expires_s for r in needed))
    return {
        "fingerprint": fingerprint(call, decision),
        "hold_reasons": decision.reasons,
        "routes": [{"name": r.name, "group": r.group or "", "quorum": r.quorum} for r in needed],
        "route_groups": sorted({route.group or "" for route in needed}),
        "hold_deadline": deadline,
        "deadline": deadline,
    }


def logged_arguments(call: Call) -> Any:
    """Complete for a write. A read's are cut if they are long."""
    text = jsontext.dumps(call.arguments)
    if call.is_write or len(text) <= _READ_ARGUMENT_CHARS_LOGGED:
        return call.arguments
    return clip(text, _READ_ARGUMENT_CHARS_LOGGED)
