"""Split names and prose into the words that a search compares."""

import re
import sys
import unicodedata

from Stemmer import Stemmer

# Latin, Greek and Cyrillic accents, and the vowel signs that Hebrew and Arabic mostly leave out.
_ACCENTS = re.compile("[\u0300-\u036f\u0591-\u05bd\u05c1\u05c2\u064b-\u065f]")
# Thai, Lao, Burmese, Khmer, Japanese and Chinese have no spaces, and Korean attaches its particles.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3041-\u30ff\u3400-\u9fff\uac00-\ud7af"
# The vowel signs of India's scripts are part of a word, though `\w` leaves them out.
_INDIC = "\u0900-\u0963\u0971-\u0dff"
_RUN = re.compile(rf"([{_UNSPACED}]+)|(\d+|(?:[^\W\d_{_UNSPACED}]|[{_INDIC}])+)")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# These are rare in descriptions and common in questions, so they would pass for telling words.
# Such words as "on", "off" and "me" are not here, since they tell tools apart.
_STOP_WORDS = frozenset(
    """
    a an the this that these those any some such there here
    and or but nor if then than so as not no also just very please
    of at by for from into onto to with without about
    i my mine we us our you your he him his she her it its they them their
    am is are was were be been being do does did have has had
    can could may might must shall should will would s t d ll m re ve
    what which who whom whose when where why how
    """.split()  # noqa: SIM905
)


def words(text: str, *, compounds: bool = True) -> list[str]:
    """Return the stems of a text's words, without case, accents or English stop words.

    snake_case and camelCase are split. With `compounds`, "GitHub" also gives "github". A script
    without spaces gives each pair of neighbouring characters.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text)))
    found: list[str] = []
    for unspaced, word in _RUN.findall(text):
        if unspaced:
            found += (unspaced[start : start + 2] for start in range(len(unspaced) - 1 or 1))
        elif word[1:].islower():
            found.append(word)
        else:
            parts = _CAMEL_CASE.split(word)
            found += [*parts, word] if compounds and len(parts) > 1 else parts
    kept = [word for word in map(str.casefold, found) if word not in _STOP_WORDS]
    # A stemmer must not be shared between threads, and one without a cache is quick to make.
    return list(map(sys.intern, Stemmer("english", 0).stemWords(kept)))
