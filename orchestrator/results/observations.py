"""Write the text that the model is shown for a call.

Whatever a tool wrote stands inside a fence.
"""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from orchestrator.built_in_tools import READ_RESULT, WAIT
from orchestrator.codes import Effect
from orchestrator.models import INPUT_REFUSED, SESSION_REPLACED, Call, Kind, State
from orchestrator.results.block_text import describe
from orchestrator.results.connect_links import link_for
from orchestrator.results.contents import Content
from orchestrator.results.sanitising import NOTICES
from orchestrator.results.sanitising.attachments import (
    MAX_ATTACHMENT_CHARS,
    MAX_ATTACHMENTS,
    Block,
    bytes_of,
)
from orchestrator.results.sanitising.fence import fence
from plumbing.changes import describe_changes
from plumbing.text import counted
from registry.policy.compiled import Tool

_PENDING = {
    State.HELD: "This call is pending, not executed: it waits for a person's approval, and runs "
    "by itself if they give it.",
    State.QUEUED: "This call is pending, not executed: it is queued, and will run by itself.",
    State.RUNNING: "This call is pending: it is running and has no result yet.",
}
_DUPLICATE = "It needs approval because it may repeat an earlier call of yours."
_TRIED_BEFORE = "An earlier attempt at it was cut short, and may have reached the tool."
_NOTICES = NOTICES | {
    SESSION_REPLACED: (
        "Your earlier session with this tool's server had ended, so this call ran in a new one. "
        "What that session held, such as an open page or a sign-in, is gone."
    ),
    INPUT_REFUSED: (
        "While this call ran, its server asked for input from a person or a model, by elicitation "
        "or sampling. The gateway refused, because that would change a call after it was checked."
    ),
}


@dataclass
class Observation:
    """An observation is its `body`, with the gateway's notes before and after it."""

    call: Call
    # This is None for a batch, a built-in tool or an unknown one.
    tool: Tool | None
    body: str = ""
    before: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)
    attachments: list[Block] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join([*self.before, self.body, *self.after])

    @property
    def encloses(self) -> bool:
        return self.tool is None or self.tool.spec.enclose_results

    def enclosed(self, text: str) -> str:
        return fence(text) if self.encloses else text


def of_call(call: Call, tool: Tool | None) -> Observation:
    observation = Observation(call, tool)
    if call.is_open:
        observation.body = _pending(call, State(call.state))
        return observation
    observation.attachments = list(call.attachments or [])
    if call.state == State.SUCCEEDED:
        _add_result(observation)
    else:
        said = [observation.enclosed(call.upstream_message)] if call.upstream_message else []
        files = [describe(block) for block in call.attachments or [] if bytes_of(block) is not None]
        said += [observation.enclosed("\n".join(files))] if files else []
        observation.body = "\n".join([f"Error {call.code}: {call.message}", *said])
    if link := link_for(call):
        observation.after.append(
            f"Give the user this link, which works only for them: {link}\n"
            "Once they say that they have connected, send the call again."
        )
    if call.reply_headers:
        lines = "\n".join(f"{name}: {value}" for name, value in call.reply_headers.items())
        observation.after.append(f"The reply had these headers:\n{fence(lines)}")
    observation.after += [_NOTICES[flag] for flag in call.flags if flag in _NOTICES]
    return observation


def of_resend(*, in_window: bool) -> str:
    meant_anew = "If you meant to do it once more, that has not happened. " * in_window
    return (
        f"You had already submitted this call, so it was not sent again. {meant_anew}"
        "This is how it stands:"
    )


def of_edit(call: Call) -> str:
    changes = describe_changes(call.unedited, call.arguments) or "a secret argument"
    return (
        f"A reviewer changed this call: {changes}. What follows is about the changed call. "
        "Do not try the original again, and tell the user of the change."
    )


def of_batch(batch: Call, items: dict[str, Any]) -> str:
    """Return a batch's observation. `items` holds its items' `results` and their `summary`."""
    if batch.is_open:
        has_begun = batch.state == State.QUEUED and any(
            item.get("state") == State.RUNNING or item["status"] == "ok"
            for item in items["results"]
        )
        state = State.RUNNING if has_begun else State(batch.state)
        return f"{_pending(batch, state)} {batch_summary(items)}"
    head = f"Error {batch.code}: " if batch.code else ""
    # Items that ended alike, as the aborted ones do, are said once.
    alike: dict[str, list[str]] = {}
    for item in items["results"]:
        alike.setdefault(item["observation"], []).append(str(item["index"]))
    lines = [f"Item {', '.join(indexes)}: {text}" for text, indexes in alike.items()]
    return "\n".join([head + batch_summary(items), *lines])


def add_files_of_items(observation: Observation, items: dict[str, Any]) -> None:
    """Give a batch's observation its items' files. Their text is already in its body."""
    blocks = [block for item in items["results"] for block in item.get("content", [])]
    files = [block for block in blocks if bytes_of(block) is not None]
    totals = accumulate(len(bytes_of(block) or "") for block in files[:MAX_ATTACHMENTS])
    count = sum(total <= MAX_ATTACHMENT_CHARS for total in totals)
    observation.attachments = files[:count]
    if len(files) > count:
        observation.after.append(
            f"Only the first {count} of the items' {len(files)} files are attached."
        )


def batch_summary(items: dict[str, Any]) -> str:
    counts = items["summary"]
    size = counted(len(items["results"]), "item")
    summary = f"Of {size}, counted from 0, {counts['ok']} succeeded and {counts['error']} did not."
    writes = any("effect" in item for item in items["results"])
    return f"{summary} {what_took_effect(items['results'])}" if writes else summary


def what_took_effect(results: list[dict[str, Any]]) -> str:
    def named(key: str, value: str) -> str:
        return ", ".join(f"{r['index']} ({r['tool']})" for r in results if r.get(key) == value)

    done, unknown = named("effect", Effect.DONE), named("effect", Effect.UNKNOWN)
    sentences = [f"These did take effect: {done}."] if done else []
    sentences += [f"These may have taken effect: {unknown}."] if unknown else []
    if running := named("state", State.RUNNING):
        sentences.append(f"These are still running: {running}.")
    return " ".join(sentences) or "None has taken effect."


def _pending(call: Call, state: State) -> str:
    said = _PENDING[state]
    if state == State.HELD and call.duplicate_of_id:
        said += f" {_DUPLICATE}"
    if call.lease and state != State.RUNNING:
        said = f"{said.replace(', not executed', '')} {_TRIED_BEFORE}"
    return (
        f"{said} Its id is {call.id}. Do not send it again, and do not tell the user that it is "
        f"done. {WAIT.name} gets its result."
    )


def _add_result(observation: Observation) -> None:
    call, content = observation.call, Content.shown_by(observation.call)
    if call.message:
        observation.body = call.message
    elif call.kind == Kind.BUILT_IN and call.tool == READ_RESULT.name:
        observation.body, offset = fence(call.data["text"]), call.data["next_offset"]
        end = "That is the end of the result."
        observation.after.append(
            end if offset is None else _read_on(call.arguments["call"], offset)
        )
    elif call.excerpt:
        observation.body = observation.enclosed(content.text)
        observation.after.append(_read_on(call.id, call.excerpt.rindex("\n")))
    elif call.attachments or not _is_empty(call.data) or _says_more(content):
        observation.body = observation.enclosed(content.text)
    else:
        # An MCP server says in words when it finds nothing.
        is_silent = call.is_write or (call.mcp_result and call.data == "")
        nothing = "It returned nothing." if is_silent else "Nothing was found."
        if call.reply_headers and call.data in (None, ""):
            nothing = "Its body is empty."
        shown = (
            [observation.enclosed(content.text)]
            if isinstance(call.data, dict) and call.data
            else []
        )
        observation.body = "\n".join([f"The call succeeded. {nothing}", *shown])


def _says_more(content: Content) -> bool:
    """Say whether an MCP server's text says more than its structured content."""
    return bool(content.blocks and content.mcp_result and content.mcp_result.get("adds"))


def _read_on(call_id: object, offset: int) -> str:
    return f"{READ_RESULT.name} reads on, with call {call_id} and offset {offset}."


def _is_empty(value: Any) -> bool:
    """Say whether a result is empty, or wraps nothing, as `{"results": [], "count": 0}` does."""
    if isinstance(value, dict):
        others = [item for item in value.values() if item != []]
        return not value or (len(others) < len(value) and not any(others))
    return value is None or value == [] or (isinstance(value, str) and not value.strip())
