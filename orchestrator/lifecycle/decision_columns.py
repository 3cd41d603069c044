"""Translate a decision of the gate into a call's columns and its event's detail."""

import re
from datetime import datetime, timedelta
from typing import Any

from orchestrator.codes import Code
from orchestrator.gate import Decision
from orchestrator.lifecycle.approval_binding import fingerprint
from orchestrator.lifecycle.arguments import shown_arguments, shown_fixed
from orchestrator.models import SIGNED_IN, Call
from plumbing import jsontext
from plumbing.gist import gist
from plumbing.text import clip
from registry.policy import summaries
from registry.policy.compiled import Tool
from registry.policy.spec import RouteSpec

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


def hold_columns(call: Call, decision: Decision, now: datetime) -> dict[str, Any]:
    needed = decision.routes
    held_at = call.held_at or now
    # A new revision does not take the call away from a group that it was escalated to.
    escalated = {route["name"] for route in call.routes if route["escalated"]}
    deadline = call.hold_deadline or now + timedelta(seconds=min(r.expires_s for r in needed))
    tool = decision.tool
    assert tool
    return {
        "fingerprint": fingerprint(call, decision),
        "hold_reasons": decision.reasons,
        "summary": summary_of(call, tool) or headline(tool, call.arguments),
        "grant_id": None,
        **route_columns([_route(route, held_at, route.name in escalated) for route in needed]),
        "held_at": held_at,
        "hold_deadline": deadline,
        "deadline": deadline,
        "approved_at": None,
        "check_asked_at": None,
        "attention_at": now,
    }


def summary_of(call: Call, tool: Tool) -> str:
    """Return the tool's summary with the call's arguments in it, or a blank if it has none."""
    template = tool.spec.summary
    return template and summaries.fill(template, call.arguments | shown_fixed(tool))


def headline(tool: Tool, arguments: dict[str, Any]) -> str:
    """Return the tool's name and its most telling arguments, to stand in for a summary."""
    required = tool.offered_schema.get("required")
    first = [(name,) for name in required] if isinstance(required, list) else []
    return f"{tool.name} ({gist(arguments, first=first)})" if arguments else tool.name


def route_columns(routes: list[dict[str, Any]]) -> dict[str, Any]:
    escalated_to = (route["escalate_to"] for route in routes if route["escalated"])
    return {
        "routes": routes,
        "route_names": [route["name"] for route in routes],
        "route_groups": sorted({*(route["group"] for route in routes), *escalated_to}),
    }


def _route(route: RouteSpec, held_at: datetime, escalated: bool) -> dict[str, Any]:
    after_s = route.escalate_after_s
    return {
        "name": route.name,
        "group": route.group or "",
        "quorum": route.quorum,
        "notify": route.notify,
        "escalate_to": route.escalate_to,
        "escalate_at": (held_at + timedelta(seconds=after_s)).isoformat() if after_s else None,
        "escalated": escalated and route.escalate_to is not None,
    }


def proposal_detail(call: Call, tool: Tool | None) -> dict[str, Any]:
    """Return what the event of the gate's first verdict says of the call itself."""
    detail = {
        "turn": str(call.turn_id),
        "arguments": logged_arguments(call),
        "agent_reason": call.reason,
    }
    if tool and tool.spec.summary and call.code != Code.INVALID_ARGUMENTS:
        detail["summary"] = summary_of(call, tool)
    if call.duplicate_of_id:
        detail["duplicate_of"] = str(call.duplicate_of_id)
    if who := call.history.get(SIGNED_IN):
        detail["host"] = who["host"]
    return detail


def logged_arguments(call: Call) -> Any:
    """Return the arguments for the log.

    A write's are complete, and a read's are cut if they are long.
    """
    arguments = shown_arguments(call)
    text = jsontext.dumps(arguments)
    if call.is_write or len(text) <= _READ_ARGUMENT_CHARS_LOGGED:
        return arguments
    return clip(text, _READ_ARGUMENT_CHARS_LOGGED)


def invalid_fields(decision: Decision) -> list[str]:
    """Return the wrong fields as paths such as `$.items[].price`.

    Statistics keep each path for ever, so keys that the model invented become `*`.
    """
    declared = decision.tool.property_names if decision.tool else frozenset()

    def general(step: re.Match[str]) -> str:
        return "[]" if step[0][0] == "[" else step[0] if step[0][1:] in declared else ".*"

    paths = (re.sub(r"\[[^.[]*|\.[^.[]*", general, f".{cause}") for cause in decision.causes)
    return sorted({"$" + re.sub(r"(\.\*)+", ".*", path) for path in paths}) or ["$"]
