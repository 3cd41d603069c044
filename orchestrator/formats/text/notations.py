"""List the notations in which open models write a call, and read each.

Every one is a head that names the tool, and then arguments as JSON, as flat or nested tags, as
Python's keywords, or as Gemma's literals. A new model usually needs only a row in `NOTATIONS`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from orchestrator.formats.text import nested_tags
from orchestrator.formats.text.cursor import Cursor, Unreadable, add_once, whole_value
from plumbing import jsontext

# In these kinds of call, the tool's schema has yet to give types to the texts: to those that are
# whole arguments, or to those at any depth.
UNTYPED, NESTED = "untyped", "nested"

_NAME = r"(?P<name>[\w./@+-][\w.:/@+-]{0,255}+)"
_KEY = r"(?P<key>[^<>\"\n]{1,256})"
# Some models put a prefix or a suffix of their own on each tag.
_DSML = r"\uff5cDSML\uff5c ?"
_PREFIX = r"(?:\w{1,20}[:|])?"
_SUFFIX = r"(?::\w{1,20})?"
_BAR = r"[|\uff5c]"
_GAP = r"\s{0,20}"
_FENCE = re.compile(r"```(?:json)?")
_NO_ARGUMENTS = re.compile(rf"</function>|<\|call\|>|<{_BAR}tool.call.end{_BAR}>")
_MORE_KEYS = re.compile(r',\s{0,200}"')
_CDATA = re.compile(r"(?s)\s*<!\[CDATA\[(.*)\]\]>\s*")

Arguments = tuple[Any, str]


@dataclass(frozen=True)
class Notation:
    head: re.Pattern[str]
    # This returns the arguments, and the kind of the call.
    read: Callable[[Cursor], Arguments]


def unnamed(pattern: str) -> str:
    """Return a pattern without the names of its groups, to be one alternative among others."""
    return re.sub(r"\(\?P<\w+>", "(?:", pattern)


def whole_json(cursor: Cursor) -> Any:
    value = cursor.json()
    if cursor.peek(_MORE_KEYS):
        # A brace came too early, and the call would run without the arguments after it.
        raise Unreadable("it is not valid JSON")
    return value


def _json(cursor: Cursor) -> Arguments:
    is_fenced = cursor.take(_FENCE)
    arguments = {} if cursor.peek(_NO_ARGUMENTS) else whole_json(cursor)
    if is_fenced:
        cursor.take("```")
    return arguments, "function"


def _python(cursor: Cursor) -> Arguments:
    return cursor.pairs("=", ")"), "function"


def _gemma(cursor: Cursor) -> Arguments:
    return cursor.pairs(":", "}"), "function"


def _nested_tags(cursor: Cursor) -> Arguments:
    return nested_tags.read_arguments(cursor), NESTED


def _malformed(cursor: Cursor) -> Arguments:
    raise Unreadable("its beginning is malformed")


class _Tags:
    """This reads arguments that each stand between two tags, with nothing in them escaped."""

    def __init__(self, opener: str, closer: str, end: str, *, has_margins: bool = False) -> None:
        self._opener, self._end = re.compile(opener), re.compile(end)
        # A value may hold closing tags, if more of the value follows. An opening tag in it means
        # that a closing one is missing, and that the next argument would be lost in the value.
        opener = unnamed(opener)
        self._after_value = re.compile(rf"(?P<closer>{closer})(?=\s*+(?:{opener}|{end}))|{opener}")
        self._has_margins = has_margins

    def __call__(self, cursor: Cursor) -> Arguments:
        arguments: dict[str, Any] = {}
        kind = "function"
        while not cursor.take(self._end):
            tag = cursor.need(
                self._opener, "an argument's tag or the call's closing tag"
            ).groupdict()
            after = self._after_value.search(cursor.text, cursor.position)
            if not (after and after["closer"]):
                raise Unreadable("a closing tag is missing")
            text, cursor.position = cursor.text[cursor.position : after.start()], after.end()
            # Lines that start without a margin, as Seed-OSS writes them, end without one too.
            if self._has_margins and (text[:1] in "\r\n" or text.count("\n") == 1):
                text = re.sub(r"\A\r?\n|\r?\n\Z", "", text)
            if section := _CDATA.fullmatch(text):
                text = section[1]
            is_text = tag.get("type") in (None, "true", "string")
            kind = kind if tag.get("type") else UNTYPED
            add_once(arguments, tag["key"].strip(), text if is_text else _value(text, cursor))
        return arguments, kind


def _value(text: str, cursor: Cursor) -> Any:
    try:
        return whole_value(text, cursor.steps)
    except Unreadable:
        # Reading goes on to the call's own end, so that its other values are not scanned for calls.
        return jsontext.Flaw("is not marked as a string, and is no other value")


_PARAMETERS = _Tags(f"<parameter={_KEY}>", "</parameter>", "</function>", has_margins=True)


def _parameters_or_json(cursor: Cursor) -> Arguments:
    return (_json if cursor.peek(re.compile(r"\{")) else _PARAMETERS)(cursor)


def _named_tags(prefix: str, word: str) -> tuple[str, _Tags]:
    """Return a head and its reader. Tags of another spelling are only text in a value."""
    return rf"<{prefix}{word} name=[\"']?{_NAME}[\"']?{_GAP}>", _Tags(
        rf"<{prefix}param(?:eter)? name=[\"']?(?P<key>[^<>\"'\n]{{1,256}})[\"']?"
        r'(?: string="(?P<type>true|false)")?>',
        rf"</{prefix}param(?:eter)?>",
        rf"</{prefix}{word}>",
    )


_HEADS: list[tuple[str, Callable[[Cursor], Arguments]]] = [
    # Qwen3-Coder, Seed-OSS and Nemotron; and Llama 3.1, with JSON.
    (rf"<function={_GAP}[\"']?{_NAME}[\"']?{_GAP}>", _parameters_or_json),
    # DeepSeek V3.2 and later; MiniMax M2 and Step 3; and MiniCPM.
    _named_tags(_DSML, "invoke"),
    _named_tags(_PREFIX, "invoke"),
    _named_tags(_PREFIX, "function"),
    # MiniMax M3.
    (rf'{nested_tags.BEFORE_TAG}<invoke name="{_NAME}">', _nested_tags),
    # GLM 4.5 and later, and Hunyuan.
    (
        rf"<{_PREFIX}tool_call{_SUFFIX}>{_GAP}{_NAME}(?:<tool_sep{_SUFFIX}>)?"
        rf"(?={_GAP}<(?:{_PREFIX}arg_key|/{_PREFIX}tool_call))",
        _Tags(
            rf"<{_PREFIX}arg_key{_SUFFIX}>{_KEY}</{_PREFIX}arg_key{_SUFFIX}>{_GAP}"
            rf"(?:<{_PREFIX}arg_type>\w{{1,20}}</{_PREFIX}arg_type>{_GAP})?"
            rf"<{_PREFIX}arg_value{_SUFFIX}>",
            rf"</{_PREFIX}arg_value{_SUFFIX}>",
            rf"</{_PREFIX}tool_call{_SUFFIX}>",
        ),
    ),
    # Kimi K3.
    (
        rf'<\|open\|>call tool="{_NAME}"[^<>]{{0,40}}<\|sep\|>',
        _Tags(
            rf'<\|open\|>argument key="{_KEY}" type="(?P<type>\w{{1,20}})"<\|sep\|>',
            r"<\|close\|>argument<\|sep\|>",
            r"<\|close\|>call<\|sep\|>",
        ),
    ),
    # Kimi K2, whose head is an id such as `functions.lamp:0`.
    (
        rf"<\|tool_call_begin\|>{_GAP}(?P<name>[\w./@+-]{{1,256}})(?::\d{{1,9}})?{_GAP}"
        r"<\|tool_call_argument_begin\|>",
        _json,
    ),
    # DeepSeek V3 and R1, and then V3.1.
    (rf"<{_BAR}tool.call.begin{_BAR}>function<{_BAR}tool.sep{_BAR}>{_NAME}", _json),
    (rf"<{_BAR}tool.call.begin{_BAR}>{_NAME}<{_BAR}tool.sep{_BAR}>(?!<\w{{1,20}}:invoke)", _json),
    # Mistral, since version 11 of its tokenizer.
    (rf"\[TOOL_CALLS\]{_GAP}{_NAME}(?:\[CALL_ID\]\w{{1,40}})?(?:\[ARGS\]|(?={_GAP}\{{))", _json),
    # The Harmony format of gpt-oss, with the recipient before the channel or after it.
    (rf"to={_NAME} ?<\|channel\|>[\w <|>]{{1,60}}?<\|message\|>", _json),
    (rf"(?:(?<=commentary )|(?<=analysis ))to={_NAME}[\w\s<|>]{{0,60}}?<\|message\|>", _json),
    # A server may have left Harmony's special tokens out.
    (rf"(?<=commentary )to=(?=functions\.){_NAME} {{1,3}}(?:json ?)?(?=\{{)", _json),
    # Solar Open, whose head starts with an id.
    (
        rf"<\|tool_call:begin\|>[\w-]{{0,64}}<\|tool_call:name\|>{_NAME}<\|tool_call:args\|>",
        _json,
    ),
    # PLaMo.
    (
        rf"<\|plamo:begin_tool_name:plamo\|>{_NAME}<\|plamo:end_tool_name:plamo\|>"
        r"[\w<|:>]{0,100}?<\|plamo:msg\|>",
        _json,
    ),
    # Gemma 4 and FunctionGemma.
    (rf"(?:<\|tool_call>|<start_function_call>){_GAP}(?:call)?:{_NAME}\{{", _gemma),
    # Some prompts ask for the name as an attribute.
    (rf"<(?:tool_call|tool_use|function_call) name=[\"']{_NAME}[\"']>", _json),
    # These begin like a head above, and then go wrong.
    (r"<(?:function=|invoke name=)[\"']?(?P<name>[\w.-]{0,256})[^<>\n]{0,256}>", _malformed),
    (rf"(?:(?<=commentary )|(?<=analysis )|(?<=assistant ))to=(?=functions\.){_NAME}", _malformed),
]
NOTATIONS = [Notation(re.compile(head), read) for head, read in _HEADS]
# This is a call only where a wrapper or a list's bracket has announced one.
PYTHON = Notation(re.compile(rf"{_NAME}\("), _python)

# A wrapper announces calls, in any notation. It covers models that have no row above, so that what
# they write is refused and not overlooked.
WRAPPER = (
    rf"<(?![/])(?![^<>\s]{{0,40}}?(?i:end|result|response|output|argument))(?!tool_call\|>)"
    rf"(?:{_BAR}DSML{_BAR} |[^<>\s/=]{{0,30}}?)"
    r"(?:(?:tool|function)[_\u2581-]?(?:call|use|request|code)s?|TOOL_?CALLS?|(?<= )calls)"
    rf"(?:[_\u2581:|\uff5c][^<>\s]{{0,30}})?>(?:function<{_BAR}tool_sep{_BAR}>)?"
    r"|<\|(?:python_tag|python_start|START_ACTION|tools_prefix|action_start\|>\s?<\|plugin)\|>"
    r"|<\|open\|>tools<\|sep\|>|\[TOOL_CALLS\]|functools(?=\[\s{0,20}\{)|```tool_(?:code|call)\b"
)
