"""Build the JSON that tells an agent of its tasks, turns and calls."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import UUID

from django.db import transaction

from orchestrator.built_in_tools import WAIT
from orchestrator.codes import Code, Effect
from orchestrator.formats import FORMATS, CallAnswer
from orchestrator.models import IN_WINDOW, Call, Kind, State, Task, Turn, queries
from orchestrator.results import observations
from orchestrator.results.connect_links import link_for, link_for_batch
from plumbing.web.long_poll import Receipt
from registry.policy.compiled import Tool
from registry.versions import policy_version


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


class TurnAnswer:
    """Build a turn's answer as `body`, which must be written to the agent inside `receipt`."""

    def __init__(self, turn: Turn, calls: list[Call]) -> None:
        self.turn = turn
        self._calls = {call.id: call for call in calls}
        # A joined call is answered from the one that it joined, which is in an earlier turn.
        while (
            missing := {c.joins_id for c in self._calls.values() if c.joins_id} - self._calls.keys()
        ):
            self._calls |= {c.id: c for c in queries.read_turns_of(list(missing))}
        self._shown: list[Call] = []
        self._observed: dict[UUID, observations.Observation] = {}
        own = sorted((call for call in calls if not call.batch_id), key=lambda call: call.index)
        envelope = self._envelope(own)
        self.observations = [self._observed[call.id] for call in own]
        answers = [
            CallAnswer(
                id=call.proposed_id or None,
                name=call.proposed_name,
                kind=call.proposed_kind,
                text=result["observation"],
                succeeded=result["status"] == "ok",
                attachments=self._observed[call.id].attachments,
            )
            for call, result in zip(own, envelope["results"], strict=True)
        ]
        self.body: dict[str, Any] = {
            "id": str(turn.id),
            "done": not envelope["summary"]["pending"],
            **envelope,
            "messages": FORMATS[turn.format].write_answers(answers) if answers else [],
            "budget": turn.task.budget_report(),
        }

    @property
    def receipt(self) -> Receipt | None:
        """Return the context that marks ended writes as reported.

        Once the agent knows how a write ended, the same write again is no longer a resend.
        """
        news = [call.id for call in self._shown if call.unreported and not call.is_open]
        return partial(_reporting, self.turn.task_id, news) if news else None

    def result_of(self, call_id: UUID) -> dict[str, Any]:
        """Return one call's result, for an agent that is given only that."""
        self._shown.clear()
        return self._result(self._calls[call_id])

    def _envelope(self, calls: list[Call]) -> dict[str, Any]:
        results = [self._result(call) for call in calls]
        took_effect = [result for result in results if result.get("effect") == Effect.DONE]
        for call, result in zip(calls, results, strict=True):
            if result.get("error", {}).get("code") == Code.ABORTED:
                self._observed[call.id].after.append(observations.what_took_effect(results))
                result["observation"] = self._observed[call.id].text
        counts = Counter(result["status"] for result in results)
        return {
            "results": results,
            "summary": {status: counts[status] for status in ("ok", "error", "pending")},
            "took_effect": [result["index"] for result in took_effect],
        }

    def _result(self, asked: Call) -> dict[str, Any]:
        call = self._calls[asked.joins_id or asked.id]
        self._shown.append(call)
        result = _status(call)
        observation = self._observed[asked.id] = observations.of_call(call, _tool_of(call))
        if call.kind == Kind.BATCH:
            items = self._envelope([c for c in self._calls.values() if c.batch_id == call.id])
            result["data"], observation.body = items, observations.of_batch(call, items)
            observations.add_files_of_items(observation, items)
            result["flags"] = sorted({flag for item in items["results"] for flag in item["flags"]})
            if call.state == State.QUEUED and any(
                i.get("state") == State.RUNNING for i in items["results"]
            ):
                result["state"] = State.RUNNING
            if "error" in result:
                result["error"]["message"] = observations.batch_summary(items)
                if link := link_for_batch(items["results"]):
                    result["error"]["connect_url"] = link
        if call.unedited is not None and call.kind == Kind.PLAIN:
            result["flags"] = sorted({*result["flags"], "edited"})
            observation.before.insert(0, observations.of_edit(call))
        if call.grant_id:
            result["flags"] = sorted({*result["flags"], "granted"})
        if asked.joins_id and asked.tool != WAIT.name:
            result["flags"] = sorted({*result["flags"], "replayed"})
            observation.before.insert(0, observations.of_resend(in_window=IN_WINDOW in asked.flags))
        return result | {"index": asked.index, "observation": observation.text}


def _tool_of(call: Call) -> Tool | None:
    is_plain = call.kind == Kind.PLAIN
    return policy_version(call.policy_version).tools.get(call.tool) if is_plain else None


def _status(call: Call) -> dict[str, Any]:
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
        if link := link_for(call):
            error["connect_url"] = link
        answer |= {"status": "error", "error": error}
    if call.attachments and not call.is_open:
        answer["content"] = call.attachments
    if call.reply_headers and not call.is_open:
        answer["headers"] = call.reply_headers
    if call.is_write and not call.is_open:
        answer["effect"] = call.effect
    return answer | {"flags": call.flags}


@contextmanager
def _reporting(task_id: UUID, call_ids: list[UUID]) -> Iterator[None]:
    """Mark the calls as reported while the answer is written.

    The task stays locked meanwhile, so that the agent's next turn finds the mark.
    """
    with transaction.atomic(durable=True):
        queries.mark_reported(task_id, call_ids)
        yield
