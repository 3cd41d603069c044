"""Scan a model's text for calls.

The scan only moves forward, so nothing inside a call's arguments is taken for a call or a mark.
Whatever looks like a call and cannot be read is returned with a fault, so that it gets an answer.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from orchestrator.formats.base import check_count, read_call
from orchestrator.formats.text import json_calls
from orchestrator.formats.text.cursor import Cursor, Steps, Unreadable
from orchestrator.formats.text.notations import (
    NOTATIONS,
    PYTHON,
    WRAPPER,
    Notation,
    unnamed,
    whole_json,
)
from orchestrator.formats.text.quoting import Quoting
from orchestrator.formats.text.reasoning import REASONING_MARK, CallsOutsideReasoning
from orchestrator.gate import ProposedCall
from plumbing.errors import Problem

_MAX_BROKEN_FRAGMENTS = 1000
_QUOTED = "This call is quoted, or stands in a sentence. If you mean it, write it by itself"
_NOT_IN_A_LIST = "Write calls in a list, as in [name(argument=1)]"

_HEAD = re.compile("|".join(unnamed(notation.head.pattern) for notation in NOTATIONS))
_WRAPPER = re.compile(WRAPPER)
_MARK = re.compile(REASONING_MARK)
_PYTHON_CALL = r"[A-Za-z_][\w.-]{0,255}+\(\s{0,200}+(?:\)|[\w$@.-]{1,200}+ ?=(?!=))"
_POSITIONAL_CALL = r"[A-Za-z_][\w.-]{0,255}+\([\d\"'][^\n\[]{0,1000}?\)\]\r?$"
# Every mark, head and wrapper starts in one of these ways. Trying them all elsewhere is slow.
_MAY_BE_MARKED = r"(?=<[^<>]++>|[\[◁]|\]<|to=|functools|```)"
# Markdown's bold marks may stand around a label.
_START = re.compile(
    rf"{_MAY_BE_MARKED}(?:(?P<mark>{REASONING_MARK})|(?P<marked>{_HEAD.pattern}|{WRAPPER}))"
    r"|^[ *]{0,8}(?P<acts>Action)(?: \d{1,3})?\**:"
    rf"(?:[ *`]{{0,8}}(?P<action>(?![\s`{{*])(?:(?!{REASONING_MARK})[^\n]){{1,300}}))?"
    r"|^[ *]{0,8}(?:(?P<thought>Thought)|(?P<observation>Observation)|(?P<answer>Final Answer))"
    r"(?: \d{1,3})?\**:"
    r"|(?P<fence>`{3,}|~{3,})"
    rf"|(?P<python>\[)\s{{0,200}}+(?={_PYTHON_CALL}|{_POSITIONAL_CALL})"
    r"|\{\s{0,200}[\"']",
    re.MULTILINE,
)
_INPUT = re.compile(
    r"[\s*]{0,200}Action Input(?: \d{1,3})?\**:[\s*]{0,200}(?P<fence>`+(?:json)?\s*)?", re.I
)
_END_OF_BLOCK = re.compile(
    rf"```|</tool_call>|{_MAY_BE_MARKED}{REASONING_MARK}|^(?:Thought|Action|Observation)\b|\Z",
    re.MULTILINE,
)
# A call that cannot be read reaches to one of these. Nothing before it is run.
_END_OF_CALL = re.compile(
    rf"{_MAY_BE_MARKED}(?:{REASONING_MARK}|</(?:function|[^<>\s]{{0,30}}(?:invoke|tool_call))>"
    r"|<tool_call\|>|<[|\uff5c](?:call|tool.call.end)[|\uff5c]>|<end_function_call>"
    r"|\[TOOL_CALLS\])|\Z"
)
_JSON = re.compile(r"\{|\[\s{0,200}[{\]]")
_BLOCK = re.compile(r"```(?:json|python|xml)?")
_PRINT = re.compile(r"print\((?=[\w.-]{1,256}\()")
_COMPREHENSION = re.compile(r"for\s")
_SEPARATOR = re.compile(r"[,;]")
_LONE_CALL = re.compile(rf"(?={_PYTHON_CALL})")
_END_OF_LINE = re.compile(r"[ \t\r]{0,200}(?:\n|<|\Z)")
_END_OF_TEXT = re.compile(r"(?:<\|\w{1,20}\|>)?\s*+\Z")
# What may stand before a list of calls on its line, and what makes the list a piece of code.
_BEFORE_CALLS = re.compile(rf"(?:^ {{0,3}}|(?:<\|\w{{1,30}}\|>|{REASONING_MARK})\s*+)$")
_BEFORE_CODE = re.compile(r"^(?: {4}|\t)|(?:=|\w\(|\breturn) ?$")
# The text goes on after a list that cannot be read, and a real call may follow.
_END_OF_LIST = re.compile(rf"(?<=\)\])\r?\n|{_END_OF_CALL.pattern}")
_END_OF_LIST_IN_PROSE = re.compile(rf"(?<=\)\])|[\n<]|{_END_OF_CALL.pattern}")
_BACKTICKS = re.compile("`+")
_ORDINARY_XML = re.compile(r"<[\w:]{1,30} name=")
_PROSE = re.compile(r" [^\W\d]|[,.;:)](?:\s|\Z)")


def scan(text: str) -> list[ProposedCall]:
    return _Scan(text).calls()


class _Scan(Cursor):
    def __init__(self, text: str) -> None:
        super().__init__(text, Steps())
        self._found = CallsOutsideReasoning()
        self._broken = 0
        self._quoting = Quoting(text)
        self._has_reasoned = False

    def calls(self) -> list[ProposedCall]:
        self._read_lone_call()
        while start := _START.search(self.text, self.position):
            if self.position < start.start():
                self._quoting.read_prose(self.position, start.start())
            self.position = start.end()
            self._read(start)
        return self._found.result()

    def _read(self, start: re.Match[str]) -> None:
        match start.lastgroup:
            case "mark":
                self._mark(start[0])
                if not self._has_reasoned and start[0].startswith(("</", "[/")):
                    self._has_reasoned = True
                    self._read_lone_call()
            case "thought":
                self._found.thought()
            case "observation":
                self._found.observation()
            case "acts" | "answer" as label:
                self._found.end_thought(is_final=label == "answer")
            case "action":
                self._found.end_thought(is_final=False)
                self._read_action(start["action"].strip(" *`\r"))
            case "fence":
                self._quoting.read_fence(*start.span())
            case "marked":
                self._read_marked(start)
            case "python":
                self._read_python_list(start)
            case _:
                self.position = start.start()
                value = self._json_or_block()
                read = json_calls.broken_call if isinstance(value, str) else json_calls.calls_in
                self._add(read(value))

    def _mark(self, mark: str) -> None:
        self._found.mark(mark)
        self._quoting.after_mark(in_reasoning=self._found.in_reasoning)

    def _add(self, calls: Iterable[ProposedCall], *, is_quoted: bool = False) -> None:
        for call in calls:
            self._found.add(replace(call, fault=call.fault or _QUOTED) if is_quoted else call)

    def _count_broken(self) -> None:
        self._broken += 1
        if self._broken > _MAX_BROKEN_FRAGMENTS:
            most = f"{_MAX_BROKEN_FRAGMENTS:,}"
            raise Problem(f"The text holds over {most} pieces of broken JSON or broken calls.")

    def _read_action(self, name: str) -> None:
        arguments = None
        if label := _INPUT.match(self.text, self.position):
            self.position = label.end()
            arguments = self._json_or_block()
            if label["fence"]:
                self.take(_BACKTICKS)
        if not self._found.ignores(name):
            self._found.add(read_call(name, arguments))

    def _json_or_block(self) -> Any:
        """Return the JSON value that starts here, or else the text of the block."""
        start = self.position
        try:
            return self.json()
        except Unreadable:
            return self._skip(start, _END_OF_BLOCK)

    def _skip(self, start: int, end: re.Pattern[str]) -> str:
        """Move to the end of something that cannot be read, and return its text."""
        self._count_broken()
        found = end.search(self.text, self.position)
        self.position = found.start() if found else len(self.text)
        return self.text[start : self.position].strip()

    def _read_marked(self, start: re.Match[str]) -> None:
        """Read what follows a wrapper or a head, unless the text only speaks of it."""
        before = self._line_before(start.start())
        is_prose = before.strip() and _PROSE.match(self.text, self.position)
        if is_prose and not _LONE_CALL.match(self.text, self.position + 1):
            return
        in_code = self._quoting.in_code(start.start())
        if in_code and _ORDINARY_XML.match(start[0]):
            return
        self.position, fences = start.start(), 0
        while not self.peek(_HEAD) and (wrapper := self.take(_WRAPPER)):
            fences += wrapper[0].startswith("```") or bool(not in_code and self.take(_BLOCK))
        notation = next((each for each in NOTATIONS if self.peek(each.head)), None)
        name = self._read_head(notation) if notation else ""
        opened = self.position
        try:
            if notation:
                arguments, kind = notation.read(self)
                self._add([read_call(name, arguments, kind=kind)], is_quoted=self._is_quoted(start))
            elif self.peek(_JSON):
                value = whole_json(self)
                # JSON with a name and arguments is a call wherever it stands.
                is_doubted = self._is_quoted(start) and not any(json_calls.calls_in(value))
                self._add(json_calls.calls_in(value, is_announced=True), is_quoted=is_doubted)
            else:
                self._add(self._python_calls(), is_quoted=self._is_quoted(start))
        except Unreadable as cause:
            if self._is_quoted(start) and not self.text[opened : self.position].strip():
                self._count_broken()
            else:
                self._add([self._unreadable(opened, name, cause)])
        if fences:
            self.take("```")

    def _is_quoted(self, start: re.Match[str]) -> bool:
        """Say whether what has been read since `start` is quoted."""
        return self._quoting.covers(start.start(), self.position)

    def _read_head(self, notation: Notation) -> str:
        head = self.need(notation.head, "a call")
        # Harmony's head holds the name of its channel.
        for mark in _MARK.findall(head[0]):
            self._mark(mark)
        return head["name"]

    def _unreadable(
        self, start: int, name: str, cause: Unreadable, end: re.Pattern[str] = _END_OF_CALL
    ) -> ProposedCall:
        block = self._skip(start, end)
        guess = re.match(r"\[?\s*([\w.-]{1,256})\s*(?:[(<{]|$)", block[:500])
        name = name or json_calls.name_in_broken_call(block) or (guess[1] if guess else "")
        return read_call(name, block, fault=f"The call cannot be read: {cause}")

    def _python_calls(self) -> list[ProposedCall]:
        """Read one or more calls, in a list or not. None is returned unless all can be read."""
        calls: list[ProposedCall] = []
        is_list = self.take("[")
        while not calls or self.peek(PYTHON.head):
            # Gemma 3 writes code, which prints each call's result.
            is_printed = self.take(_PRINT)
            name = self.need(PYTHON.head, "a tool's name, and then its arguments")["name"]
            calls.append(read_call(name, PYTHON.read(self)[0]))
            check_count(len(calls))
            if is_printed:
                self.need(")", "the bracket that ends print")
            self.take(_SEPARATOR)
        if is_list:
            self.need("]", "another call or ]")
        return calls

    def _read_python_list(self, start: re.Match[str]) -> None:
        """Read a list of calls that nothing announced, unless it is a piece of code."""
        if self._quoting.in_code_block:
            return
        # Any list may yet be discarded, as a draft or as code, and each takes time to read.
        self._count_broken()
        before = self._line_before(start.start())
        if _BEFORE_CODE.search(before):
            return
        is_alone = _BEFORE_CALLS.search(before)
        self.position = start.start()
        try:
            calls = self._python_calls()
        except Unreadable as cause:
            if not (self.peek(_COMPREHENSION) or self._quoting.in_code(start.start())):
                end = _END_OF_LIST if is_alone else _END_OF_LIST_IN_PROSE
                self._add([self._unreadable(start.start(), "", cause, end)])
        else:
            # In Markdown, an address after the brackets makes them a link.
            if not self.text.startswith("(", self.position):
                is_meant = is_alone and _END_OF_LINE.match(self.text, self.position)
                self._add(calls, is_quoted=not is_meant or self._is_quoted(start))

    def _read_lone_call(self) -> None:
        """Refuse a reply that is nothing but calls in Python. It may as well be an answer."""
        start = self.position
        try:
            calls = self._python_calls() if self.peek(_LONE_CALL) else []
        except Unreadable:
            calls = []
        if calls and self.take(_END_OF_TEXT):
            self._add(replace(call, fault=_NOT_IN_A_LIST) for call in calls)
        else:
            self.position = start

    def _line_before(self, position: int) -> str:
        return self.text[max(0, position - 200) : position].rpartition("\n")[2]
