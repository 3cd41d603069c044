"""Take stack traces and markup out of an upstream's error, and say so where they stood."""

import html
import re
from typing import Any

TRACE_REMOVED = "[stack trace removed]"
_MARKUP_REMOVED = "[HTML markup removed]"

_PAGE = re.compile(r"(?i)\s*<(?:!doctype html|html)")
_MARKUP = re.compile(r"(?is)<(script|style)\b.*?(?:</\1>|\Z)|<[^<>]{1,500}>")
_LINE_BREAK = re.compile(r"(?i)<(?:br|/p|/div|/li|/tr|/h[1-6])\b")

_PYTHON = (
    r'(?:Traceback \(most recent call last\):\s{0,40})?File "[^"\n]{1,300}", line \d+, in \S+'
    # The lines of source are indented under their frame.
    r'(?:\r?\n[ |]{0,40}    (?![ |]{0,40}File ")[^\n]*+){0,12}'
)
_JAVA_OR_JAVASCRIPT = (
    r"(?<!\S)at [\w.$<>/@ \[\]-]{1,200}+\([^()\n]{0,300}"
    r"(?::\d+|Native Method|Unknown Source|<anonymous>)\)(?: ~?\[[^\]\n]{0,100}\])?"
    r"|(?<=[ \t][ \t])at (?:async )?\S{1,300}:\d+:\d+|(?<=\t)\.\.\. \d+ more"
)
_DOT_NET = r"(?<=  )at [\w.`<>+\[\]]{1,200}+\([^()\n]{0,300}+\)(?: in [^\n]{1,300}:line \d+)?"
_GO = r"goroutine \d+ \[[^\]\n]{1,80}\]:(?:\n[^\n]{1,300}+\n\t[^\n]*+)+"
_RUBY = r"(?<!\S)(?:from )?\S{1,300}\.rb:\d+:in [`'][^'\n]{0,200}'"
_PHP = r"(?:Stack trace:\s{1,9})?#\d{1,4} (?:\S{1,300}\(\d+\): [^\n]*+|\{main\})"
_FRAME = re.compile("|".join([_PYTHON, _JAVA_OR_JAVASCRIPT, _DOT_NET, _GO, _RUBY, _PHP]))
_ONE_MARK = re.escape(TRACE_REMOVED)
_MARKS = re.compile(rf'{_ONE_MARK}(?:(?:[\s|]*+|", ?"){_ONE_MARK})++')
_TRACE_KEY = re.compile(r"(?i)stack_?(?:trace)?|trace_?back|backtrace|trace")
_PLACE_IN_A_FILE = re.compile(r"\.[a-z]{1,5}(?:[:(]|\"?,? line )[0-9]")


def without_markup(text: str) -> str:
    """Return the words of an error page. Any other text stays as it is."""
    if not _PAGE.match(text):
        return text
    words = _MARKUP.sub(lambda tag: "\n" if _LINE_BREAK.match(tag[0]) else " ", text)
    lines = _FRAME.sub(TRACE_REMOVED, html.unescape(words).replace("\xa0", " "))
    return " ".join([_MARKUP_REMOVED, *lines.split()])


def without_frames(value: Any, key: str) -> Any:
    """Replace each frame of a stack trace. The exception and its message stay."""
    if not isinstance(value, str):
        return value
    text, frames = _FRAME.subn(TRACE_REMOVED, value)
    # Under such a key, a trace is known for one even in a format that is not listed here.
    is_trace = not frames and _TRACE_KEY.fullmatch(key) and _PLACE_IN_A_FILE.search(value)
    return TRACE_REMOVED if is_trace else text


def with_one_mark_a_trace(text: str) -> str:
    return _MARKS.sub(TRACE_REMOVED, text)


def shortened(text: str, limit: int) -> str:
    """Leave out the middle of a long text, since a test run or a build ends with its verdict."""
    if len(text) <= limit:
        return text
    mark = "\n[{:,} characters left out]\n"
    room = max(0, limit - len(mark.format(len(text))))
    end = room // 3
    return text[: room - end] + mark.format(len(text) - room) + text[len(text) - end :]
