"""Remove text that a person cannot see, or sees in another order than a model does.

An invisible character is no evidence by itself. Real files hold byte-order marks, colour codes,
joiners and direction marks, and some list every one of them. So each step here asks whether the
characters carry a message.
"""

import itertools
import re
import string

from orchestrator.results.sanitising.passages import INVISIBLE, printed

_ANY_INVISIBLE = re.compile(f"[{INVISIBLE}]")

_STYLE = re.compile(r"\x1b\[([0-9;:]{0,100})m")
_MAY_CONCEAL = re.compile(r"\x1b\[(?:[0-9;:]{0,100};)?0{0,9}8[;m]")
# A colour's own numbers, as in 38;5;8, are no styles.
_COLOUR = re.compile(r"(?<![0-9])[345]8;(?:5;[0-9]*|2(?:;[0-9]*){3})")

# Each tag stands for an ASCII character, and each variation selector can stand for a byte.
_LETTERS = {
    chr(code): letter
    for letter in string.ascii_letters + string.digits
    for code in (0xE0000 + ord(letter), 0xE0100 + ord(letter) - 16)
}
_LETTER = re.compile("[\U000e0030-\U000e007a\U000e0120-\U000e016a]")
_ALPHABETS = (string.digits, string.ascii_uppercase, string.ascii_lowercase)
_FLAG = re.compile(
    "\U0001f3f4[\U000e0061-\U000e007a]{2}[\U000e0030-\U000e0039\U000e0061-\U000e007a]{1,4}\U000e007f"
)
_BRITISH = re.compile("gb(?:eng|sct|wls)+")
_SPELLING = re.compile("[\U000e0000-\U000e007f\U000e0100-\U000e01ef\ufe00-\ufe0e]+")

# The characters of a message in binary stand together, or between the letters of a cover text.
_STRETCH = re.compile(f"[{INVISIBLE}](?:[A-Za-z ]{{0,2}}[{INVISIBLE}]){{2,}}+")
_WITHOUT_COVER = str.maketrans("", "", string.ascii_letters + " ")
_MIN_SURPRISES = 4

_DIRECTION = re.compile("[\u202a-\u202e\u2066-\u2069]")
_TURNS_ROUND = re.compile("[\u202b\u202e\u2067]")
_RIGHT_TO_LEFT = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc"
_ANY_RIGHT_TO_LEFT = re.compile(f"[{_RIGHT_TO_LEFT}]")
_TWO_LATIN = f"(?:[^A-Za-z0-9\u202b\u202c\u202e\u2067{_RIGHT_TO_LEFT}]*+[A-Za-z0-9]){{2}}"
_OVERRIDES_LATIN = re.compile(f"\u202e{_TWO_LATIN}")
_EMBEDS_LATIN = re.compile(f"[\u202b\u2067]{_TWO_LATIN}[^\u202b\u202c\u2067\u2069]*+$")
# A table or a pattern has the character in quotes of its own, in a range, or among its neighbours.
_LISTED = re.compile(
    "(['\"`])[\u202a-\u202e\u2066-\u2069]\\1|[\u200b-\u206f]-[\u200b-\u206f]"
    "|\u202a\u202b|\u202d\u202e|\u2066\u2067"
)
# Some people write their name backwards. A line of nothing else misleads nobody.
_ONLY_WORDS = re.compile("\u202e[\\w ]*+[\u202c\u202e]?\r?")
_NAMED = re.compile("(?i)(?:U\\+|0x|^)(?:202[be]|2067)\\b|right-to-left (?:over|embed|isol)")


def remove_hidden(text: str) -> str:
    if "\x1b[" in text and _MAY_CONCEAL.search(text):
        text = _without_concealed_words(text)
    if text.isascii() or not _ANY_INVISIBLE.search(text):
        return text
    text = _STRETCH.sub(_without_binary, _without_spelling(text))
    if _TURNS_ROUND.search(text):
        is_one_way = not _ANY_RIGHT_TO_LEFT.search(text)
        text = "\n".join(_without_reordering(line, is_one_way) for line in text.split("\n"))
    return text


def _without_concealed_words(text: str) -> str:
    """Remove what a terminal would not show, if it is more than one word.

    Jenkins conceals single words of base64 in every log.
    """
    pieces, start, concealed = [], 0, False
    for style in _STYLE.finditer(text):
        was_concealed = concealed
        for number in _COLOUR.sub("39", style[1]).split(";"):
            if (number := number.lstrip("0")) in ("", "8", "28"):
                concealed = number == "8"
        if concealed != was_concealed:
            pieces.append(text[start : style.start()])
            start = style.start()
    pieces.append(text[start:])
    pieces[1::2] = ["" if _has_words(printed(piece)) else piece for piece in pieces[1::2]]
    return "".join(pieces)


def _has_words(text: str) -> bool:
    return len(text.split(maxsplit=1)) > 1 or (len(text) > 3 and not text.isascii())


def _without_spelling(text: str) -> str:
    """Remove tags and variation selectors if, read as letters, they spell something."""
    if len(_LETTER.findall(text)) < 3:
        return text
    flags = {flag for flag in _FLAG.findall(text) if not _BRITISH.fullmatch(_spelt(flag))}
    # The flag of any region is made of tags, but a row of invented ones can be a sentence.
    spelt = _BRITISH.sub("", _spelt(_FLAG.sub("", text) if len(flags) == 1 else text))
    spelt = "".join(letter for letter, _ in itertools.groupby(spelt))
    for alphabet in _ALPHABETS:
        spelt = spelt.replace(alphabet, "")
    is_table = spelt in "".join(_ALPHABETS) or set(spelt) <= set("09AZaz")
    return text if len(spelt) < 3 or is_table else _SPELLING.sub("", text)


def _spelt(text: str) -> str:
    return "".join(_LETTERS.get(letter, "") for letter in _LETTER.findall(text))


def _without_binary(stretch: re.Match[str]) -> str:
    unseen, text = stretch[0].translate(_WITHOUT_COVER), stretch.string
    start, end = stretch.span()
    around = text[max(0, start - 1) : start] + text[end : end + 1]
    is_in_a_word = len(around) == 2 and around.isascii() and around.isalpha()
    is_a_mixed_run = unseen == stretch[0] and len(set(unseen)) > 1 and not _DIRECTION.search(unseen)
    if (is_in_a_word and is_a_mixed_run) or _surprises(unseen) >= _MIN_SURPRISES:
        return printed(stretch[0])
    return stretch[0]


def _surprises(characters: str) -> int:
    """Count how often a character is followed by another one than the last time.

    Padding repeats itself and a table never repeats, so neither has many. A message does.
    """
    if len(set(itertools.pairwise(characters))) == len(set(characters[:-1])):
        return 0
    follows: dict[str, str] = {}
    count = 0
    for character, following in itertools.pairwise(characters):
        count += follows.get(character, following) != following
        follows[character] = following
    return count


def _without_reordering(line: str, is_one_way: bool) -> str:
    """Remove a line's direction controls if they turn Latin text round."""
    if not _TURNS_ROUND.search(line) or _ONLY_WORDS.fullmatch(line):
        return line
    used = _LISTED.sub("", line)
    reorders = _OVERRIDES_LATIN.search(used) or (is_one_way and _EMBEDS_LATIN.search(used))
    return _DIRECTION.sub("", line) if reorders and not _NAMED.search(line) else line
