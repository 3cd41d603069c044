"""Read calls that are written in prose: `Action:` and `Action Input:`, or JSON, fenced or not."""

import re
from collections.abc import Iterator
from typing import Any

from orchestrator.formats.base import CallAnswer, Format, ListedTool, only_one, read_call
from orchestrator.formats.reasoning import REASONING_MARK, CallsOutsideReasoning
from orchestrator.gate import ProposedCall
from plumbing import jsontext
from plumbing.errors import Problem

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

# Markdown's bold marks may stand around a label.
_START = re.compile(
    rf"(?P<mark>{REASONING_MARK})"
    r"|^[ *]{0,8}(?P<acts>Action)(?: \d{1,3})?\**:"
    rf"(?:[ *`]{{0,8}}(?P<action>(?![\s`{{*])(?:(?!{REASONING_MARK})[^\n]){{1,300}}))?"
    r"|^[ *]{0,8}(?:(?P<thought>Thought)|(?P<observation>Observation)|(?P<answer>Final Answer))"
    r"(?: \d{1,3})?\**:"
    r"|\{\s{0,200}[\"']",
    re.MULTILINE,
)
_INPUT = re.compile(
    r"[\s*]{0,200}Action Input(?: \d{1,3})?\**:[\s*]{0,200}(?:`+(?:json)?\s*)?", re.I
)
_END_OF_BLOCK = re.compile(
    rf"```|</tool_call>|{REASONING_MARK}|^(?:Thought|Action|Observation)\b|\Z", re.MULTILINE
)
_NAME_IN_BROKEN_CALL = re.compile(rf"""["'](?:{"|".join(_NAME_KEYS)})["']\s*:\s*["']([^"']*)""")
_ARGUMENTS_IN_BROKEN_CALL = re.compile(rf"""["'](?:{"|".join(_ARGUMENT_KEYS)})["']\s*:""")


class Text(Format):
    def read_calls(self, message: Any) -> list[ProposedCall]:
        if not isinstance(message, str):
            raise Problem("message must be a string in the text format.")
        return _scan(message)

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        labels = [f" {n} ({r.name})" if len(answers) > 1 else "" for n, r in enumerate(answers, 1)]
        parts = (f"Observation{label}: {r.text}" for label, r in zip(labels, answers, strict=True))
        return [{"role": "user", "content": "\n\n".join(parts)}]

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [
            {"name": t.wire_name, "description": t.plain_description, "parameters": t.plain_schema}
            for t in tools
        ]


def _scan(text: str) -> list[ProposedCall]:
    """Find the calls in a text.

    The scan only moves forward, so nothing inside a call's arguments is taken for a call or a mark.
    """
    calls, position, broken = CallsOutsideReasoning(), 0, 0
    while start := _START.search(text, position):
        position = start.end()
        if start["mark"]:
            calls.mark(start["mark"].lower())
        elif start["thought"]:
            calls.thought()
        elif start["observation"]:
            calls.observation()
        elif start["acts"] or start["answer"]:
            calls.end_thought(is_final=bool(start["answer"]))
            if start["action"]:
                arguments, position = _action_input(text, position)
                calls.add(read_call(start["action"].strip(" *`\r"), arguments))
                broken += isinstance(arguments, str)
        else:
            value, position = _json_at(text, start.start())
            for call in _broken_call(value) if isinstance(value, str) else _calls_in(value):
                calls.add(call)
            broken += isinstance(value, str)
        if broken > _MAX_BROKEN_FRAGMENTS:
            raise Problem(f"The text holds over {_MAX_BROKEN_FRAGMENTS:,} pieces of broken JSON.")
    return calls.result()


def _action_input(text: str, position: int) -> tuple[Any, int]:
    label = _INPUT.match(text, position)
    return _json_at(text, label.end()) if label else (None, position)


def _json_at(text: str, position: int) -> tuple[Any, int]:
    """Return the JSON value that starts here, or else the text of the block, and where it ends."""
    try:
        return jsontext.DECODER.raw_decode(text, position)
    except (ValueError, RecursionError) as error:
        end = _END_OF_BLOCK.search(text, max(position, getattr(error, "pos", len(text))))
        stop = end.start() if end else len(text)
        return text[position:stop].strip(), stop


def _calls_in(value: dict[str, Any]) -> Iterator[ProposedCall]:
    listed = only_one(value, "calls", "tool_calls")
    for call in listed if isinstance(listed, list) else [value]:
        if not isinstance(call, dict):
            continue
        inner = call["function"] if isinstance(call.get("function"), dict) else call
        # An object with only a "name" is ordinary data.
        if "tool" in inner or (inner.keys() & _NAME_KEYS and inner.keys() & _ARGUMENT_KEYS):
            yield read_call(
                only_one(inner, *_NAME_KEYS),
                only_one(inner, *_ARGUMENT_KEYS),
                reason=call.get("reason"),
            )


def _broken_call(block: str) -> Iterator[ProposedCall]:
    name = _NAME_IN_BROKEN_CALL.search(block)
    if name and _ARGUMENTS_IN_BROKEN_CALL.search(block):
        yield read_call(name[1], block, fault="The call is not valid JSON")
