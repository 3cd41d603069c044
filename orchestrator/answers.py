"""Tasks, turns and calls as an agent is told of them."""

from collections import Counter
from typing import Any

from orchestrator.formats import FORMATS, Reply
from orchestrator.models import Call, State, Task, Turn
from orchestrator.observations import observation


def task_answer(task: Task) -> dict[str, Any]:
    return {
        "id": str(task.id),
        "type": task.type,
        "user": {"id": task.user_id, "role": task.user_role},
        "trace_id": task.trace_id,
        "trusted": task.trusted,
        "closed": task.closed_at is not None,
        "scopes": task.scopes,
        "budget": task.budget_report(),
    }


def turn_answer(turn: Turn, calls: list[Call]) -> dict[str, Any]:
    results = [call_answer(call) for call in calls]
    counts = Counter(result["status"] for result in results)
    replies = [
        Reply(
            id=call.proposed_id or None,
            name=call.proposed_name,
            kind=call.proposed_kind,
            text=result["observation"],
            succeeded=result["status"] == "ok",
        )
        for call, result in zip(calls, results, strict=True)
    ]
    return {
        "id": str(turn.id),
        "done": not counts["pending"],
        "results": results,
        "summary": {status: counts[status] for status in ("ok", "error", "pending")},
        "messages": FORMATS[turn.format].answer(replies) if replies else [],
        "budget": turn.task.budget_report(),
    }


def call_answer(call: Call) -> dict[str, Any]:
    answer: dict[str, Any] = {
        "index": call.index,
        "call": str(call.id),
        "tool": call.tool or call.proposed_name,
    }
    if call.is_open:
        answer |= {"status": "pending", "state": call.state}
    elif call.state == State.SUCCEEDED:
        answer |= {"status": "ok", "data": call.data, "truncated": bool(call.excerpt)}
        if call.excerpt:
            answer["excerpt"] = call.excerpt
    else:
        said = f" The tool said: {call.upstream_message}" if call.upstream_message else ""
        error = {"code": call.code, "message": call.message + said, "retryable": call.retryable}
        answer |= {"status": "error", "error": error}
    if call.is_write and not call.is_open:
        answer["effect"] = call.effect
    return answer | {"flags": call.flags, "observation": observation(call)}
