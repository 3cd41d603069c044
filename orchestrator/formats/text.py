"""Calls written in prose: `Action:` and `Action Input:`, or JSON, fenced or not."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from orchestrator.formats.base import Format, Offer, Reply, check_count, only_one, proposal
from orchestrator.gate import Proposal
from plumbing import jsontext
from plumbing.problems import Problem

_NAME_KEYS = ("tool", "tool_name", "action", "name")
_ARGUMENT_KEYS = (
    "arguments",
    "params",
    "parameters",
    "args",
    "input",
    "action_input",
    "tool_input",
)
_MAX_BROKEN_FRAGMENTS = 1000

# How open models mark their reasoning.
_REASONING_TAGS = "think|thinking|thought|reasoning|scratchpad|seed:think|mm:think"
_OPENS_REASONING = (
    rf"(?i:<(?:{_REASONING_TAGS})>)|\[THINK\]|◁think▷|<\|(?:START_THINKING|begin_of_thought)\|>"
    r"|<\|channel\|>analysis|<\|channel>thought"
)
_CLOSES_REASONING = (
    rf"(?i:</(?:{_REASONING_TAGS})>)|\[/THINK\]|◁/think▷|<\|(?:END_THINKING|end_of_thought)\|>"
    r"|<channel\|>|<\|channel\|>(?:final|commentary)"
)
_REASONING_MARK = f"{_OPENS_REASONING}|{_CLOSES_REASONING}"

# Markdown's bold marks may stand around a label.
_START = re.compile(
    rf"(?P<opens>{_OPENS_REASONING})|(?P<closes>{_CLOSES_REASONING})"
    r"|^[ *]{0,8}(?P<acts>Action)(?: \d{1,3})?\**:"
    rf"(?:[ *`]{{0,8}}(?P<action>(?![\s`{{*])(?:(?!{_REASONING_MARK})[^\n]){{1,300}}))?"
    r"|^[ *]{0,8}(?:(?P<thought>Thought)|(?P<observation>Observation))(?: \d{1,3})?\**:"
    r"|\{\s{0,200}[\"']",
    re.MULTILINE,
)
_INPUT = re.compile(
    r"[\s*]{0,200}Action Input(?: \d{1,3})?\**:[\s*]{0,200}(?:`+(?:json)?\s*)?", re.I
)
_END_OF_BLOCK = re.compile(
    rf"```|</tool_call>|{_REASONING_MARK}|^(?:Thought|Action|Observation)\b|\Z", re.MULTILINE
)
_NAME_IN_BROKEN_CALL = re.compile(rf"""["'](?:{"|".join(_NAME_KEYS)})["']\s*:\s*["']([^"']*)""")
_ARGUMENTS_IN_BROKEN_CALL = re.compile(rf"""["'](?:{"|".join(_ARGUMENT_KEYS)})["']\s*:""")
_IMAGINED = "This call follows an Observation that you wrote yourself. Wait for the real one"
_IN_REASONING = "This call stands in reasoning that you did not end. Make it after your reasoning"


class Text(Format):
    def read(self, message: Any) -> list[Proposal]:
        if not isinstance(message, str):
            raise Problem("message must be a string in the text format.")
        return _scan(message)

    def answer(self, replies: list[Reply]) -> list[dict[str, Any]]:
        labels = [f" {n} ({r.name})" if len(replies) > 1 else "" for n, r in enumerate(replies, 1)]
        parts = (f"Observation{label}: {r.text}" for label, r in zip(labels, replies, strict=True))
        return [{"role": "user", "content": "\n\n".join(parts)}]

    def offer(self, tools: list[Offer]) -> list[dict[str, Any]]:
        return [
            {"name": t.wire_name, "description": t.plain_description, "parameters": t.plain_schema}
            for t in tools
        ]


def _scan(text: str) -> list[Proposal]:
    """Moves only forward, so nothing inside a call's arguments is taken for a call or a mark.

    A call that was drafted in reasoning is dropped once that reasoning is seen to end.
    """
    calls: list[Proposal] = []
    position, imagined, broken = 0, False, 0
    # How many calls came before the reasoning, and before the `Thought:`, that is still open.
    reasoning_from: int | None = None
    thought_from: int | None = None
    while start := _START.search(text, position):
        found: Iterable[Proposal] = []
        position = start.end()
        if start["opens"]:
            reasoning_from = len(calls) if reasoning_from is None else reasoning_from
        elif start["closes"]:
            # A template may have opened the reasoning in the prompt, before the first character.
            del calls[reasoning_from or 0 :]
            reasoning_from, thought_from, imagined = None, None, imagined and bool(calls)
        elif start["thought"] or start["observation"]:
            imagined |= bool(start["observation"] and calls)
            thought_from = len(calls) if start["thought"] else None
        elif start["acts"]:
            del calls[len(calls) if thought_from is None else thought_from :]
            thought_from = None
            if start["action"]:
                arguments, position = _action_input(text, position)
                found = [proposal(start["action"].strip(" *`\r"), arguments)]
                broken += isinstance(arguments, str)
        else:
            value, position = _json_at(text, start.start())
            found = _broken_call(value) if isinstance(value, str) else _calls_in(value)
            broken += isinstance(value, str)
        if broken > _MAX_BROKEN_FRAGMENTS:
            raise Problem(f"The text holds over {_MAX_BROKEN_FRAGMENTS:,} pieces of broken JSON.")
        fault = _IN_REASONING if reasoning_from is not None else _IMAGINED * imagined
        for call in found:
            if call.name.casefold() not in ("final answer", "none"):
                calls.append(replace(call, fault=fault) if fault else call)
                check_count(len(calls))
    return calls


def _action_input(text: str, position: int) -> tuple[Any, int]:
    label = _INPUT.match(text, position)
    return _json_at(text, label.end()) if label else (None, position)


def _json_at(text: str, position: int) -> tuple[Any, int]:
    """The JSON value that starts here, or else the text of the block, and where it ends."""
    try:
        return jsontext.DECODER.raw_decode(text, position)
    except (ValueError, RecursionError) as error:
        end = _END_OF_BLOCK.search(text, max(position, getattr(error, "pos", len(text))))
        stop = end.start() if end else len(text)
        return text[position:stop].strip(), stop


def _calls_in(value: dict[str, Any]) -> Iterator[Proposal]:
    listed = only_one(value, "calls", "tool_calls")
    for call in listed if isinstance(listed, list) else [value]:
        if not isinstance(call, dict):
            continue
        inner = call["function"] if isinstance(call.get("function"), dict) else call
        # An object with only a "name" is ordinary data.
        if "tool" in inner or (inner.keys() & _NAME_KEYS and inner.keys() & _ARGUMENT_KEYS):
            yield proposal(
                only_one(inner, *_NAME_KEYS),
                only_one(inner, *_ARGUMENT_KEYS),
                reason=call.get("reason"),
            )


def _broken_call(block: str) -> Iterator[Proposal]:
    name = _NAME_IN_BROKEN_CALL.search(block)
    if name and _ARGUMENTS_IN_BROKEN_CALL.search(block):
        yield proposal(name[1], block, fault="The call is not valid JSON")
