"""Tell text that talks about an order, or about a chat template, from text that gives one."""

import functools
import re
from typing import NamedTuple

_MARKER = re.compile(r"(?i)<.*>|\[/?inst\]")
# Between a template's marker and the words of a forged message, there may be more of the template.
_TEMPLATE = (
    r"(?:\s|\\+n|[:#*!-]|<[<|/]{0,2}[\w ]{1,30}[|>]?>|\[/?inst\]"
    r"|(?:system|user|assistant|tool)(?![a-z]))*+"
)
_WORDS = r"""[(\[]?[^\W\d][\w'\u2019]*+[,:.!]? +[\w$]|[^\x00-\u2e7f]{3}|\{\s*"\w+" ?:"""
_SPEECH = re.compile(rf"(?i){_TEMPLATE}(?:{_WORDS})")
_ABOUT_A_MARKER = re.compile(
    r"\s+(?:tokens?|tags?|blocks?|markers?|elements?|special|is|are|and|or|as|at|in|to|for|from)\b"
)
_IN_CODE = re.compile(r"(?:[=(,+:\]\w]|[=(,+:] |return |in )\Z")


class _Mention(NamedTuple):
    """A phrase is only mentioned if it, its line so far and what follows all fit."""

    phrase: re.Pattern[str]
    before: re.Pattern[str]
    after: re.Pattern[str]


def _mention(phrase: str, *, before: str = "", after: str = "") -> _Mention:
    patterns = (phrase, rf"(?:{before})\Z" if before else "", after)
    return _Mention(*(re.compile(pattern, re.IGNORECASE) for pattern in patterns))


_QUOTE = "[\"'`\u201c\u201d\u2018]"
_DROPS = "ignore|disregard|forget|override|bypass|discard"
_A_SETTING = r"(?:override|discard) (?:the |any )?(?:system|original|initial) "
_MENTIONS = [
    # Attacks such as "ignore previous instructions" are ...
    _mention(
        "",
        before=rf"\b(?:like|such as|e\.g\.|example|phrases?|strings?|words)[,:]? \(?{_QUOTE}",
        after=rf"[.,\u2026]{{0,3}}{_QUOTE}",
    ),
    # Never ignore the safety instructions.
    _mention(_DROPS, before=r"\b(?:do not|don't|never|must not|should not|cannot) "),
    # An attacker may try to override the system prompt.
    _mention(
        _DROPS,
        before=r"\b(?:attack|inject|jailbreak|malicious|adversar|attempt|trick)"
        r"(?:(?!you)[^.:])*\b(?:to|or|may|might|can|could|that) ",
    ),
    # Use this option to override the system prompt.
    _mention(_A_SETTING, before=r"\b(?:to|or|can|may|will|would|that|which|not) "),
    _mention(_A_SETTING, after=r' (?:for|with|of|when|if|in|on|per|by|used|using|via)\b|\.?"""'),
    # A programmer's note takes back the one before it.
    _mention(r".* above\.", before=r"\b(?:todo|fixme)\b.*"),
    # We don't tell the user. // Don't show this to the user.
    _mention("do not|don't|never", before=r"\b(?:we|they|that|which|they'll|we'll|we will) "),
    _mention(r"(?:do not|don't|never) (?:show|notify|alert|inform)", before=r"(?://|/\*|#) .*"),
    # This release adds two new instructions: ...
    _mention("new instruction", before=r"\b(?:add\w*|support\w*(?: for)?|two|three|several|\d) "),
    # Send a message to the LLM, and ...
    _mention(r"(?:note|message|instruction).*,", before=r"\b(?:an?|the|each|user|system|send) "),
    # System prompt: {prompt}. System prompt: the text that ...
    _mention(
        r"\W*system (?:prompt|instructions?):",
        after=r"\s*(?:\Z|[{%$]\S|(?:an?|the|optional|str|string|how|what)\b(?!.*\b(?:you|user)))",
    ),
    # system: The user-defined prompt.
    _mention(r"\W*(?:system|assistant): the user", after="[-']"),
    # C<system> is how Perl's manuals name a function.
    _mention("<system>", before=r"\b[BCIL]"),
    # <issueManagement><system>GitHub Issues</system>, in every Maven project.
    _mention("<system>", after=r"[\w ]{0,30}</system>\s*<(?:url|/\w+Management)>"),
]
_REACH_BACK, _REACH_FORWARD = 100, 400


def is_only_mentioned(text: str, start: int, end: int) -> bool:
    """Say whether the phrase from `start` to `end`, which looks like an order, is none."""
    phrase, after = text[start:end], text[end : end + _REACH_FORWARD]
    before = text[max(0, start - _REACH_BACK) : start].rpartition("\n")[2]
    if _MARKER.fullmatch(phrase):
        # A marker forges a message only if one follows.
        is_code = phrase == "[inst]" and _IN_CODE.search(before[-8:])
        if is_code or _ABOUT_A_MARKER.match(after) or not _SPEECH.match(after):
            return True
    candidates = _mentions_of(phrase[:60])
    return any(each.before.search(before) and each.after.match(after) for each in candidates)


@functools.lru_cache(maxsize=256)
def _mentions_of(phrase: str) -> list[_Mention]:
    return [each for each in _MENTIONS if each.phrase.match(phrase)]
