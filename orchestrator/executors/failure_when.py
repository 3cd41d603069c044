"""Find the failures that come as successful replies, by the upstream's `failure_when`."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from orchestrator.executors.base import Attempt, AttemptStatus
from plumbing import jsontext
from registry.policy.compiled import Tool
from registry.policy.conditions import CannotEvaluate, ReplyCondition

_MEMBER_START, _COLON = re.compile(r"\s*[{,]\s*(?=\")"), re.compile(r"\s*:\s*")
_MEMBER_END = re.compile(r"\s*[,}]")
_compiled = functools.lru_cache(maxsize=256)(ReplyCondition)


def apply_failure_when(tool: Tool, attempt: Attempt) -> Attempt:
    """Return the attempt, as a failure if its reply is one or cannot be told from one."""
    source, is_download = tool.upstream.failure_when, tool.spec.http and attempt.attachments
    if not source or attempt.status != AttemptStatus.ANSWERED or is_download:
        return attempt
    try:
        if not _is_failure(_compiled(source), attempt, is_read=tool.is_read):
            return attempt
    except CannotEvaluate:
        # CEL's own words could quote the reply, which has not been sanitised.
        label = "the policy cannot tell whether its reply reports a failure"
        label += ", since the reply is too large" if attempt.capped else ""
        return Attempt(
            AttemptStatus.UNREADABLE if tool.is_read else AttemptStatus.ERRORED, label=label
        )
    return replace(
        attempt,
        status=AttemptStatus.DECLINED,
        label="its reply reports a failure",
        no_effect=tool.spec.errors_have_no_effect,
        retry_after_s=None,
    )


def _is_failure(condition: ReplyCondition, attempt: Attempt, *, is_read: bool) -> bool:
    if attempt.capped and isinstance(attempt.body, str):
        return _starts_as_failure(condition, attempt.body)
    if any(map(condition.matches, _readings(attempt))):
        return True
    reports = _reports_in_blocks(attempt, condition.keys)
    # Servers give each item of a list its own block, and one item's status is not a read's.
    shared = (condition.keys or set()).intersection(*reports)
    judge = all if is_read and shared else any
    return bool(reports) and judge(map(condition.matches, reports))


def _readings(attempt: Attempt) -> Iterator[Any]:
    """Yield each way to read a whole reply."""
    yield (result := _parsed(attempt.body))
    # MCP servers wrap what a function returns, as in {"result": "…"}.
    if attempt.mcp_result is not None and isinstance(result, dict) and [*result] == ["result"]:
        yield _parsed(result["result"])


def _reports_in_blocks(attempt: Attempt, keys: set[str] | None) -> list[dict[str, Any]]:
    """Return the JSON objects among several MCP text blocks: those with the keys, if any has."""
    result = attempt.mcp_result or {}
    if len(blocks := result.get("content", [])) < 2 or "structuredContent" in result:
        return []
    texts = (block["text"] for block in blocks if block["type"] == "text")
    objects = [part for part in map(_parsed, texts) if isinstance(part, dict)]
    return [part for part in objects if part.keys() & (keys or ())] or objects


def _parsed(body: Any) -> Any:
    """Read JSON text, whatever it was labelled as. Its flaws matter only if they are looked at."""
    try:
        return jsontext.loads(body.removeprefix("\ufeff")) if isinstance(body, str) else body
    except jsontext.BadJSON:
        return body


def _starts_as_failure(condition: ReplyCondition, start: str) -> bool:
    """Judge a reply of which only the start was read, if that is enough."""
    start = start.removeprefix("\ufeff")
    if not start.lstrip().startswith("{"):
        if condition.keys is not None:
            return False
        raise CannotEvaluate
    members = dict(_whole_members(start))
    if condition.keys is None or not condition.keys <= members.keys():
        raise CannotEvaluate
    return condition.matches(members)


def _whole_members(start: str) -> Iterator[tuple[str, Any]]:
    """Yield the keys and values of a JSON object, as far as they come before the cut."""
    position = 0
    try:
        while opening := _MEMBER_START.match(start, position):
            key, position = jsontext.DECODER.raw_decode(start, opening.end())
            if not (colon := _COLON.match(start, position)):
                return
            value, position = jsontext.DECODER.raw_decode(start, colon.end())
            if _MEMBER_END.match(start, position):
                yield key, value
    except (ValueError, RecursionError):
        return
