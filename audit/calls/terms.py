"""Turn a call into the terms that find it, and a search's words into the same terms.

A term is a word, or a filter such as `user:rita`. They are kept in one `tsvector`. PostgreSQL's own
parser is not used, since it would read 1042 out of 1042.7 and keep ORD-1042 in one piece.
"""

import hashlib
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from audit.calls.logged_call import LoggedCall
from plumbing import jsontext
from plumbing.gist import amount_in, name_of, number_in
from plumbing.jsonwalk import Path, flatten
from plumbing.text import storable

MAX_WORDS, MAX_VALUES, MAX_NAMES = 10_000, 1000, 200
# PostgreSQL keeps 256 places for a word, and refuses a vector of more than a megabyte.
_MAX_PLACES, _MAX_VECTOR_BYTES = 255, 400_000
# This stands for every argument that is an amount.
ANY_AMOUNT = ""
_MAX_TERM_BYTES, _MAX_NAME_CHARS, _MAX_SIZE = 140, 200, 12
# This much of a longer term's start is kept.
KEPT_BYTES = 120
# These scripts have no spaces, so each character is a word, and a search for several is a phrase.
_UNSPACED = "\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"[0-9]+(?:\.[0-9]+)+|[{_UNSPACED}]|[^\W_{_UNSPACED}]+")
_DECIMAL = re.compile(r"[0-9]+\.[0-9]+")
_COMPOUND = re.compile(r"[A-Za-z]{1,60}[0-9]{0,30}")
_PART = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
_ESCAPE = re.compile(r"\\[nrt]")


class Terms(NamedTuple):
    vector: str
    # The numbers under each argument's name.
    numbers: dict[str, list[Decimal]]
    # The arguments' names, as the columns of a download have them.
    names: list[str]


def words(text: str) -> list[str]:
    return [_folded(word) for word in _WORD.findall(unicodedata.normalize("NFKC", text))]


def phrase_term(its_words: list[str]) -> str:
    return _short(" ".join(its_words))


def filter_term(key: str, value: str) -> str:
    return _short(f"{key}:{value}".casefold())


def argument_term(name: str, value: Any = ...) -> str:
    """Return the term for having an argument, or for its having this value. "5" is 5, and 5.0."""
    name = argument_key(name)
    if value is ...:
        return filter_term("has", name)
    if (number := number_in(value)) is not None:
        value = f"{number.normalize(jsontext.UNROUNDED):f}"
    return filter_term(
        "args", f"{name}={value if isinstance(value, str) else jsontext.dumps(value)}"
    )


def size_terms(key: str, number: Decimal, operator: str = "=") -> list[str]:
    """Return the terms for a number's count of whole digits, or for that and all above or below.

    With these, a comparison need not look at the numbers of every call.
    """
    size = 0 if number < 1 else min(number.adjusted() + 1, _MAX_SIZE)
    sizes = range(0 if "<" in operator else size, (_MAX_SIZE if ">" in operator else size) + 1)
    return [filter_term(f"size{each}", key) for each in sizes]


def quoted(term: str) -> str:
    """Return a term as a `tsvector` or a `tsquery` is written."""
    return "'{}'".format(term.replace("\\", "\\\\").replace("'", "''"))


def terms_of(call: LoggedCall) -> Terms:
    is_whole = isinstance(call.arguments, dict)
    leaves = list(flatten(call.arguments)) if is_whole else []
    filters, numbers, is_cut = _arguments(leaves)
    vector, has_all_words = _words(_texts(call, leaves))
    is_cut = is_cut or not has_all_words or isinstance(call.arguments, str)
    filters |= {filter_term(key, value) for key, value in _filters(call, is_cut) if value}
    columns = flatten(call.arguments, lists=False) if is_whole else ()
    names = [name_of(path) for path, _ in itertools.islice(columns, MAX_NAMES)]
    return Terms(" ".join([*vector, *map(quoted, filters)]), numbers, names)


def _words(texts: set[str]) -> tuple[list[str], bool]:
    """Return the words with their places, as a `tsvector` has them, and whether that is all."""
    places: dict[str, list[int]] = defaultdict(list)
    place, room, is_all = 0, _MAX_VECTOR_BYTES, True
    # Short texts come first, so that a long one cannot crowd out an id or an address.
    for text in sorted(texts, key=lambda text: (len(text), text)):
        is_crowded = False
        for match in _WORD.finditer(unicodedata.normalize("NFKC", text)):
            if (place := place + 1) > MAX_WORDS or room < 0:
                return _written(places), False
            for word in map(_folded, {match[0], *_parts(match[0])}):
                room -= 8 + len(word.encode())
                is_crowded |= len(places[word]) >= _MAX_PLACES
                places[word] += [place] * (len(places[word]) < _MAX_PLACES)
        if is_crowded:
            # In a list of ORD-1000 to ORD-1999, each is still found as a whole.
            is_all, room = False, room - _MAX_TERM_BYTES
            places[phrase_term(words(text))].append(place)
        # The gap keeps a phrase from spanning two texts.
        place += 1
    return _written(places), is_all


def _written(places: dict[str, list[int]]) -> list[str]:
    return [f"{quoted(word)}:{','.join(map(str, at))}" for word, at in places.items()]


def _filters(call: LoggedCall, is_cut: bool) -> Iterator[tuple[str, str]]:
    first, tool = call.first, call.first.tool
    # `tool:refund` also finds billing.refund and create_refund, and `tool:"refund"` does not.
    pieces = tool.split(".")
    yield from (("tool", ".".join(pieces[start:])) for start in range(len(pieces)))
    for word in _WORD.findall(tool):
        yield from (("tool", _folded(part)) for part in (word, *_parts(word)))
    yield "named", tool
    for key in ("agent", "user", "task_type", "operation", "risk", "task", "call"):
        yield key, str(getattr(first, key) or "")
    yield from [("outcome", call.outcome), ("code", call.code), ("grant", call.grant)]
    yield from [("batch", str(call.batch or "")), ("rejecter", call.rejected_by)]
    yield from (("rule", rule) for rule in call.rules[:MAX_NAMES])
    yield from (("limit", limit) for limit in call.limits[:MAX_NAMES])
    yield from (("approver", name) for name in call.approvers)
    yield from (("reviewer", name) for name in (*call.reviewers, call.rejected_by))
    yield from (("was", word) for word in (*call.history, "cut" * is_cut))


def _arguments(leaves: list[tuple[Path, Any]]) -> tuple[set[str], dict[str, list[Decimal]], bool]:
    """Return the filters and numbers of these values, and whether some were left out."""
    named = [(_argument_name(path), path, value) for path, value in leaves]
    # Amounts and those at the top come first, so that others cannot crowd them out.
    named.sort(key=lambda leaf: (amount_in(leaf[1], 0) is None, len(leaf[1])))
    names = list(dict.fromkeys(name for name, _, _ in named))
    kept = {name: argument_key(name) for name in names[:MAX_NAMES]}
    filters = set(map(argument_term, kept))
    outermost = sorted(named, key=lambda leaf: len(leaf[1]))[:MAX_VALUES]
    filters |= {argument_term(name, value) for name, _, value in outermost}
    found = defaultdict(set)
    for name, path, value in named:
        if name in kept and (number := number_in(value)) is not None:
            for key in (kept[name], ANY_AMOUNT)[: 1 + (amount_in(path, value) is not None)]:
                found[key].add(number)
    numbers = {key: sorted(its) for key, its in found.items()}
    for key, its in numbers.items():
        filters.update(size_terms(key, its[0]), size_terms(key, its[-1]))
    return filters, numbers, len(names) > MAX_NAMES or len(named) > MAX_VALUES


def _argument_name(path: Path) -> str:
    name = ""
    for step in path:
        if isinstance(step, str) and len(name) <= _MAX_NAME_CHARS + 1:
            name += f".{step[: _MAX_NAME_CHARS + 1]}"
    return name[1:]


def argument_key(name: str) -> str:
    return storable(name[:_MAX_NAME_CHARS].casefold())


def _texts(call: LoggedCall, leaves: list[tuple[Path, Any]]) -> set[str]:
    if call.proposed is not call.arguments or not leaves:
        leaves = [*leaves, *flatten(call.proposed or {})]
    first = call.first
    return {
        *(step for path, _ in leaves for step in path if isinstance(step, str)),
        *(value if isinstance(value, str) else jsontext.dumps(value) for _, value in leaves),
        *(first.tool, first.agent, first.user, call.outcome, call.code, call.summary),
        *(call.agent_reason, *call.reviewers, *call.comments, *call.rules, *call.limits),
        # A result is kept as JSON text.
        _ESCAPE.sub(" ", call.result),
    }


def _parts(word: str) -> list[str]:
    """Return the parts of a word such as createRefund or ORD1042."""
    return (
        []
        if (word.isalpha() and word.islower()) or not _COMPOUND.fullmatch(word)
        else _PART.findall(word)
    )


def _folded(word: str) -> str:
    """Return a word in lower case and in the singular, or a number without its last zeros."""
    word = word.casefold()
    if "." in word and _DECIMAL.fullmatch(word):
        return _short(word.rstrip("0").removesuffix("."))
    is_plural = len(word) > 3 and word.isalpha() and word[-1] == "s" and word[-2] != "s"
    return _short(word[:-1] if is_plural else word)


def _short(term: str) -> str:
    """Keep a long term's start, for a search by prefix, and a digest of the whole."""
    if len(raw := (term := storable(term)).encode()) <= _MAX_TERM_BYTES:
        return term
    start = raw[:KEPT_BYTES].decode(errors="ignore")
    return start + hashlib.blake2s(raw, digest_size=8).hexdigest()
