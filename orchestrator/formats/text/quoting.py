"""Follow the quotations and code blocks of a model's prose, to tell a quoted call from its own."""

import re
from dataclasses import dataclass

# Past this many quotation marks and fences, the rest of a text counts as quoted.
_MAX_SIGNS = 100_000
# Each sign that opens a quotation, and the one that closes it.
_CLOSERS = {
    '"': '"',
    "'": "'",
    "\u2018": "\u2019",
    "“": "”",
    "„": "“",
    "«": "»",
    "「": "」",
    "『": "』",
} | {f"<{tag}": f"</{tag}" for tag in ("code", "pre", "blockquote", "q")}
_CODE, _CITED = "`", ">"
# These quotations end with their line. Single quotes do, as they may be apostrophes.
_OF_ONE_LINE = (_CODE, _CITED, "'", "\u2019")
_SIGN = re.compile(
    r"(?P<code>`+)|(?P<cited>^[ \t*-]{0,8}>)|[\"\u2018“”„«»「」『』]"
    r"|(?<![^\s(\[=:])[rbf]?(?P<single>')(?!\d)|['\u2019](?![A-Za-z0-9])"
    r"|</?(?:code|pre|blockquote|q)(?=[ >])",
    re.MULTILINE,
)
_LOOKS_OPENING = re.compile(r"(?<![^\s(\[=:]).[^\s,.;:!?)]")
# After these, a straight quote opens nothing. It may stand for inches.
_END_OF_WORD = re.compile(r"(?<=[A-Za-z0-9.!?)\]])")
_MARGIN = re.compile(r"[ \t>*-]*")
_LANGUAGE = re.compile(r"([\w+#-]{0,30})[ \t\r]{0,200}(?:\n|\Z)")
_AFTER_CLOSING_FENCE = re.compile(r"[.,;:!?)]?[ \t\r]{0,200}(?:\n|<|\Z)")


@dataclass(frozen=True)
class _Quotation:
    line_end: int
    in_reasoning: bool


@dataclass(frozen=True)
class _Fence:
    run: str
    in_reasoning: bool
    # This is false if nothing closes it, or if it may be a sentence's last word.
    is_certain: bool


class Quoting:
    """This is told of the prose between calls, in order, and knows what is open at its end."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._signs_left = _MAX_SIGNS
        self._in_reasoning = False
        self._fence: _Fence | None = None
        # The open quotations, under the sign that would close them.
        self._open: dict[str, list[_Quotation]] = {}
        # The backticks that opened the last inline code.
        self._ticks = ""
        self._next_at: dict[str, int] = {}

    @property
    def in_code_block(self) -> bool:
        return bool(self._fence and self._fence.is_certain and self._signs_left > 0)

    def in_code(self, position: int) -> bool:
        inline = self._open.get(_CODE)
        return bool(self._fence or (inline and position <= inline[-1].line_end))

    def covers(self, start: int, end: int) -> bool:
        """Say whether the text from `start` to `end` is quoted.

        A quotation from an earlier line counts only if something closes it after that text.
        """
        if self._signs_left <= 0 or self._fence:
            return True
        return any(
            start <= quotations[-1].line_end
            or (closer not in _OF_ONE_LINE and self._next(closer, end) < len(self._text))
            for closer, quotations in self._open.items()
            if quotations
        )

    def read_prose(self, start: int, end: int) -> None:
        if self._fence or self._signs_left <= 0:
            return
        for sign in _SIGN.finditer(self._text, start, end):
            self._signs_left -= 1
            if self._signs_left <= 0:
                return
            if self.in_code(sign.start()):
                if sign[0] == self._ticks:
                    self._open[_CODE].pop()
            elif sign["code"]:
                self._ticks = sign[0]
                self._begin(_CODE, sign.end())
            elif sign["cited"]:
                self._begin(_CITED, sign.end())
            else:
                self._read_quote(sign)

    def read_fence(self, start: int, end: int) -> None:
        """Read three or more backticks or tildes, which may open or close a code block."""
        self._signs_left -= 1
        if self._signs_left <= 0:
            return
        text, run = self._text, self._text[start:end]
        before = text[max(0, start - 200) : start].rpartition("\n")[2]
        starts_line, language = _MARGIN.fullmatch(before), _LANGUAGE.match(text, end)
        if self._fence:
            # Models also close a block at the end of its last line, or go on after the fence.
            closes = _AFTER_CLOSING_FENCE.match(text, end) and (starts_line or before[-1] != " ")
            if run.startswith(self._fence.run) and (closes or (starts_line and text[end] == " ")):
                self._fence = None
            return
        again = self._next(run[:3], end)
        if run[0] == "~" and again == len(text):
            # Tildes that nothing closes underline a heading, or a line of a traceback.
            return
        if (starts_line and again >= self._next("\n", end)) or (language and run[0] == "`"):
            is_meant = bool(starts_line or (language and language[1]))
            self._fence = _Fence(run, self._in_reasoning, is_meant and again < len(text))
        else:
            self.read_prose(start, end)

    def after_mark(self, *, in_reasoning: bool) -> None:
        """End what a model left open in its reasoning, but not what quotes that reasoning."""
        was_opened, self._in_reasoning = self._in_reasoning, in_reasoning
        if in_reasoning or not (self._fence or self._open):
            return
        # If nothing opened the reasoning, a template did, and all the text so far was part of it.
        if self._fence and (self._fence.in_reasoning or not (was_opened or self._fence.is_certain)):
            self._fence = None
        for quotations in self._open.values():
            while quotations and (quotations[-1].in_reasoning or not was_opened):
                quotations.pop()

    def _read_quote(self, sign: re.Match[str]) -> None:
        mark, at = sign["single"] or sign[0], sign.end() - 1
        opens_another = mark in ('"', "'") and _LOOKS_OPENING.match(self._text, at)
        if self._open.get(mark) and not opens_another:
            self._open[mark].pop()
        elif mark in _CLOSERS:
            is_apostrophe = mark == "'" and not sign["single"]
            if not (is_apostrophe or (mark == '"' and _END_OF_WORD.match(self._text, at))):
                self._begin(_CLOSERS[mark], at)

    def _begin(self, closer: str, position: int) -> None:
        quotation = _Quotation(self._next("\n", position), self._in_reasoning)
        self._open.setdefault(closer, []).append(quotation)

    def _next(self, wanted: str, position: int) -> int:
        """Return where this next stands, or the text's length. No part is searched twice."""
        if self._next_at.get(wanted, -1) < position:
            found = self._text.find(wanted, position)
            self._next_at[wanted] = found if found >= 0 else len(self._text)
        return self._next_at[wanted]
