"""Rewrite the phrases of a question as the filters that they stand for."""

import re

QUOTED = r'"(?:[^"\\]|\\.)*"'
_NAME, _NUMBER = r"([\w@-]+(?:\.[\w@-]+)*)", r"[$€£]?(-?[0-9][0-9,]*(?:\.[0-9]+)?)"
_PHRASES = {
    r"who (?:approved|rejected|decided)": "",
    rf"approved by {_NAME}": r"approver:\1",
    rf"(?:did|has) {_NAME} approved?": r"approver:\1",
    rf"rejected by {_NAME}": r"rejecter:\1",
    rf"(?:did|has) {_NAME} reject(?:ed)?": r"rejecter:\1",
    r"(approved|granted|edited)": r"was:\1",
    r"pending|waiting": "outcome:held,queued,running",
    r"(low|medium|high|critical)(?:-| )risk": r"risk:\1",
    rf"between {_NUMBER} and {_NUMBER}": r">=\1 <=\2",
    rf"(?:over|above|more than) {_NUMBER}": r">\1",
    rf"(?:under|below|less than) {_NUMBER}": r"<\1",
    rf"at least {_NUMBER}": r">=\1",
    rf"at most {_NUMBER}": r"<=\1",
    r"(since|until) (today|yesterday|[0-9]{4}-[0-9]{2}-[0-9]{2})": r"\1:\2",
    r"on ([0-9]{4}-[0-9]{2}-[0-9]{2})": r"on:\1",
}
# A phrase stands between spaces, and not after an operator, where it would be a value.
_PATTERNS = {
    re.compile(
        rf"(?<!\S)(?<![<>=] )(?:{phrase.replace(' ', '[ ]+')})[,.?!]?(?!\S)",
        re.IGNORECASE | re.ASCII,
    ): filters
    for phrase, filters in _PHRASES.items()
}
# These say nothing about a call.
FILLERS = frozenset(
    [
        "what",
        "happened",
        "who",
        "which",
        "did",
        "was",
        "were",
        "is",
        "to",
        "the",
        "a",
        "an",
        "and",
        "of",
        "on",
        "in",
        "for",
        "from",
        "by",
        "with",
        "it",
        "them",
        "show",
        "me",
        "all",
        "call",
        "calls",
    ]
)


def rewritten(text: str) -> str:
    """Return the search with filters in place of its phrases. What is quoted stays as it is."""
    pieces = re.split(rf"(\S*{QUOTED}\S*)", text)
    for pattern, filters in _PATTERNS.items():
        pieces[::2] = [pattern.sub(filters, piece) for piece in pieces[::2]]
    return "".join(pieces)
