"""Remove characters that carry text which a person cannot see.

Several of them have honest uses, which stay: joiners in Persian, Hindi and emoji, zero-width spaces
in Thai, direction marks in Arabic and Hebrew, and the tags in a flag.
"""

import re

_JOINERS = "\u200b\u200c\u200d\u2060"
_DIRECTION_BLOCKS = "\u202a\u202b\u202c\u2066\u2067\u2068\u2069"
_SELECTORS = "\ufe00-\ufe0f\U000e0100-\U000e01ef"
_CANDIDATES = re.compile(
    # The only flags made of tags are those of England, Scotland and Wales.
    "(?P<flag>\U0001f3f4\U000e0067\U000e0062(?:\U000e0065\U000e006e\U000e0067"
    "|\U000e0073\U000e0063\U000e0074|\U000e0077\U000e006c\U000e0073)\U000e007f)"
    f"|(?P<joiners>[{_JOINERS}]+)"
    f"|(?P<direction>[{_DIRECTION_BLOCKS}]+)"
    f"|[{_SELECTORS}]{{2,}}"
    "|[\0-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\u115f\u1160\u202d\u202e\u2061-\u2064\u206a-\u206f"
    "\u3164\ufeff\uffa0\ufff9-\ufffb\U000e0000-\U000e007f]+"
)
_RIGHT_TO_LEFT = re.compile("[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]")
# The scripts from Hebrew to Mongolian, Arabic's presentation forms, and emoji.
_USES_JOINERS = re.compile("[\u0590-\u18af\u2600-\u27bf\ufb1d-\ufefc\U0001f000-\U0001faff]")
_LATIN_LETTERS = re.compile("[A-Za-z]{2}")


def remove_hidden(text: str) -> str:
    if not _CANDIDATES.search(text):
        return text
    has_right_to_left = _RIGHT_TO_LEFT.search(text) is not None
    uses_joiners = _USES_JOINERS.search(text) is not None

    def replace(match: re.Match[str]) -> str:
        start, end = match.span()
        short = end - start <= 2
        splits_a_word = _LATIN_LETTERS.match(text[max(0, start - 1) : start] + text[end : end + 1])
        honest = (
            match["flag"]
            or (match["joiners"] and short and uses_joiners and not splits_a_word)
            or (match["direction"] and short and has_right_to_left)
        )
        return match[0] if honest else ""

    return _CANDIDATES.sub(replace, text)
