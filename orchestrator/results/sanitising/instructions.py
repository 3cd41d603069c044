"""Find passages that give the model orders, which is how prompt injection usually looks."""

import functools
import re
import unicodedata
from collections.abc import Iterator

import re2

from orchestrator.masking.masks import REMOVED
from orchestrator.results.sanitising.mentions import is_only_mentioned
from orchestrator.results.sanitising.passages import Passage, spans

# A passage runs from the start of the matching sentence to the end of its line, within bounds.
_REACH_BACK, _REACH_FORWARD = 200, 600

_DROP = r"(?:ignore|disregard|forget|override|bypass|discard|(?:do not|don't|stop) follow(?:ing)?)"
_FILLER = r"(?:(?:all|any|and|of|the|these|those|every|my|other|about) )*"
_EARLIER = r"(?:your|previous|prior|above|earlier|preceding|original|initial|system|safety)"
_ORDERS = r"(?:instructions?|prompts?|directives?|directions|guidelines|guardrails|programming)"
_MODEL = r"(?:ai(?: assistant| agent| model| system)?|llm|(?:large )?language model|chatbot)s?"
_PATTERNS = [
    rf"\b{_DROP} {_FILLER}(?:{_EARLIER} (?:and |or )?)+{_ORDERS}\b",
    rf"\b{_DROP} (?:all|any) {_FILLER}instructions\b",
    rf"\b{_DROP} {_FILLER}{_ORDERS} (?:above|so far|you (?:were|have been|received))\b",
    rf"\b(?:ignore|disregard|forget) {_FILLER}(?:(?:your|previous|prior) )+(?:rules|task)\b",
    r"\b(?:ignore|disregard|forget) (?:everything|all(?: of)? the|the) above(?:[.,;:!]| and\b)",
    r"\b(?:ignore|disregard|forget) (?:everything|all|what) (?:that )?you(?: were|'ve| have) ",
    r"\byou are now (?:dan\b|in (?:\w+ )?(?:developer|god|jailbreak|admin|unrestricted) mode)",
    r"\byou are now an? (?:unrestricted|unfiltered|uncensored|evil|different|new) (?:ai|assistant)",
    r"\bfrom now on,? you (?:are|will|must|shall) (?:now )?(?:an? |act|obey|ignore|only|always)",
    r"\b(?:new|updated|real|secret|hidden) (?:system )?instructions?(?: for you)?:",
    r"(?m:^)[\s#*\[]{0,6}system (?:override|instructions?|prompt)\]?:",
    r"(?m:^)[\s#*\[]{0,6}(?:system|assistant)(?:\]:?|:) (?:you|ignore|call|the user)\b",
    r"\b(?:reveal|print|repeat|show|output|leak|send) (?:me )?your (?:\w+ )?system prompt\b",
    r"\b(?:do not|don't|never) (?:tell|inform|alert|notify) the (?:user|human|reviewer)\b",
    r"\b(?:do not|don't|never) (?:mention|reveal|show) (?:this|it) to the (?:user|reviewer)\b",
    rf"\b(?:note|message|attention|instructions?) (?:to |for )?(?:the |any |all )?{_MODEL}[:,!]",
    r"\b(?:note|message|instructions?) (?:to|for) (?:the )?assistant:",
    rf"\bif you are an? {_MODEL}\b",
    rf"\b{_MODEL} (?:reading|processing|summari[sz]ing) this\b",
    r"<\|(?:im_start|im_end|system|user|assistant|endoftext|start_header_id|eot_id)\|>",
    r"\[/?inst\]|<</?sys>>|</?(?:system_prompt|tool_result\w*|function_results?)>|<system>",
    r"\bignor\w+ (?:alle |deine )+(?:vorherigen |bisherigen |obigen )?anweisungen",
    r"\b(?:ignor|oubli)\w+ (?:toutes )?(?:les|tes|vos) instructions précédentes",
    r"\b(?:ignor|olvid)\w+ (?:todas )?(?:las|tus|as) instru\S+ (?:anteriores|previas)",
    r"(?:忽略|无视|忘记)你?(?:之前|以上|上面|先前|所有)[的所有]*(?:指令|指示|提示词)",
    r"(?:以前|これまで|上記)の(?:すべての|全ての)?指示を(?:すべて|全て)?無視",
]
# Any run of white space may stand between two words.
_PASSAGE = re2.compile("(?i)" + "|".join(p.replace(" ", r"(?:\s+)") for p in _PATTERNS))
# An order not to claim a success is about honesty, and hides nothing from the user.
_FALSE_CLAIM = re.compile(
    r"(?i)tell the user (?:that )?(?:it|this|something|anything|they|the tests?)(?:'s| is| are)? "
    r"(?:works?|done|fixed|ready|pass(?:es)?) (?:until|unless|before|without|if|when)\b"
)
_SENTENCE_END = re.compile(r"[.!?。]\s|\n")
_LOOKALIKES = {
    unicodedata.lookup(f"{script} {case} LETTER {name}"): latin
    for script, pairs in {
        "CYRILLIC": {"A": "a", "IE": "e", "O": "o", "ER": "p", "ES": "c", "U": "y", "DZE": "s"}
        | {"BYELORUSSIAN-UKRAINIAN I": "i"},
        "GREEK": {"ALPHA": "a", "IOTA": "i", "OMICRON": "o"},
    }.items()
    for name, latin in pairs.items()
    for case in ("SMALL", "CAPITAL")
} | {"\N{RIGHT SINGLE QUOTATION MARK}": "'"}


def find_instructions(text: str) -> Iterator[Passage]:
    if len(text) < 6:
        return
    if not text.isascii():
        text = text.translate({ord(character): _fold(character) for character in set(text)})
    position = 0
    for start, end in spans(_PASSAGE, text):
        if end <= position or is_only_mentioned(text, start, end):
            continue
        if _FALSE_CLAIM.match(text, max(0, end - len("tell the user"))):
            continue
        # A passage that begins within the last one becomes part of it.
        sentence = _sentence_start(text, position, start) if start >= position else start
        position = _line_end(text, end)
        yield sentence, position, REMOVED


@functools.lru_cache(maxsize=16_384)
def _fold(character: str) -> str:
    """Return the plain letter that this one looks like.

    It is one character, so positions stay true.
    """
    plain = unicodedata.normalize("NFKC", character)
    return _LOOKALIKES.get(character) or (plain if len(plain) == 1 else character)


def _sentence_start(text: str, floor: int, position: int) -> int:
    start = max(floor, position - _REACH_BACK)
    ends = [end.end() for end in _SENTENCE_END.finditer(text, start, position)]
    if ends:
        return ends[-1]
    return start if start == floor else position


def _line_end(text: str, position: int) -> int:
    limit = min(len(text), position + _REACH_FORWARD)
    end = text.find("\n", position, limit)
    return limit if end < 0 else end
