"""Read what a person types into the search box for calls."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from audit.calls import terms
from audit.calls.logged_call import HISTORY, OUTCOMES
from audit.search import times
from plumbing.errors import Problem
from plumbing.gist import number_in
from plumbing.text import UNSTORABLE, clip, listing, nearest, suggestion

MAX_CHARS = 1000
FILTERS = (
    *("tool", "user", "agent", "rule", "outcome", "approver", "reviewer", "was", "code"),
    *("task_type", "operation", "risk", "task", "call", "batch", "grant"),
)
CHOICES = {"outcome": OUTCOMES, "was": (*HISTORY, "cut"), "by": ("decision", "ending")}
KEYS = (*FILTERS, "since", "until", "on", "by")
_OUTCOME_TERMS = {terms.quoted(terms.filter_term("outcome", each)) for each in OUTCOMES}
_CLOCKS = {"decision": "decided_at", "ending": "ended_at"}
_OPERATORS = {"over": ">", "above": ">", "more than": ">", "under": "<", "below": "<"}
_OPERATORS |= {"less than": "<", "at least": ">=", "at most": "<="}
# With these left out, a question can be typed as it would be asked.
_FILLERS = re.compile(
    r"what|happened|who|which|did|was|were|is|to|the|a|an|and|of|on|in|for|from|by|with|it|them"
    r"|show|me|all|calls?"
)
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_VALUES = rf'(?:{_QUOTED}|[^\s"])+'
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_PART = re.compile(
    rf"""(?P<question>who\s+(?:approved|rejected|decided)\b)
    |(?P<span>{times.SPAN})(?=[\s,.?!]|$)
    |(?P<minus>-(?=[^\s\d]))?(?:
        (?P<name>args\.(?:{_QUOTED}|[^\s"<>=!:])+|[A-Za-z_][\w.]*(?=\s*[<>]|!?=))
            (?:\s*(?P<operator>[<>!]=|==?|[<>:])\s*(?P<operand>{_VALUES})?)?
        |(?P<than>{"|".join(_OPERATORS).replace(" ", "[ ]")}|[<>]=?)\s*
            [$€£]?(?P<amount>-?[0-9][0-9,]*(?:\.[0-9]+)?)(?=[\s,.?!]|$)
        |(?P<key>[A-Za-z_]+):(?!//)(?P<values>{_VALUES})?
        |(?P<phrase>{_QUOTED})
        |(?P<word>[^\s"]+)
    )|(?P<stray>")""",
    re.VERBOSE | re.IGNORECASE,
)


class Comparison(NamedTuple):
    key: str
    operator: str
    number: Decimal
    is_negated: bool


@dataclass
class Query:
    """A call must meet every part of a query."""

    # These are in the language of `tsquery`.
    conditions: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    since: datetime | None = None
    until: datetime | None = None
    # The column that `since` and `until` are about.
    clock: str = "time"
    # How each part was understood, for the person to check.
    readings: list[str] = field(default_factory=list)
    names_a_rule: bool = False
    # It has words or arguments, which may lie in the part of a large call that is not indexed.
    reads_content: bool = False

    def narrow(self, since: datetime | None, until: datetime | None) -> None:
        self.since = max(filter(None, (self.since, since)), default=None)
        self.until = min(filter(None, (self.until, until)), default=None)


def parse(text: str) -> Query:
    """Read a search. Days and times without a zone are in the active one."""
    if len(text) > MAX_CHARS:
        raise Problem(f"A search has at most {MAX_CHARS:,} characters.")
    if UNSTORABLE.search(text):
        raise Problem("A search cannot hold a NUL character or a lone surrogate.")
    query, parts = Query(), list(_PART.finditer(text.replace("\u201c", '"').replace("\u201d", '"')))
    for part in parts:
        if part["stray"]:
            raise Problem('A quotation mark is not closed. Write one inside a phrase as \\".')
        if part["span"]:
            query.narrow(*times.span(part["span"]))
        elif part["name"]:
            _argument(query, part)
        elif part["than"]:
            operator = _OPERATORS.get(part["than"].lower(), part["than"])
            _compare(query, part, terms.ANY_AMOUNT, operator, part["amount"])
        elif part["key"] and (part["key"].lower() in KEYS or nearest(part["key"], KEYS)):
            _filter(query, part)
        elif not (part["question"] or (len(parts) > 1 and _is_filler(part[0]))):
            _words(query, part)
    if query.since and query.until and query.since >= query.until:
        raise Problem("No time is in all of these periods. Take one out, or start it earlier.")
    return query


def written(key: str, value: str) -> str:
    """Return a filter for exactly this value, as a person would type it."""
    is_plain = re.fullmatch(r"[\w.@-]+", value)
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f"{key}:{value}" if is_plain and key != "tool" else f'{key}:"{escaped}"'


def _is_filler(word: str) -> bool:
    return bool(_FILLERS.fullmatch(word.lower().strip(",.?!")))


def _add(query: Query, part: re.Match[str], options: list[str], reading: str) -> None:
    if part["minus"] and set(options) < _OUTCOME_TERMS:
        # The index can find the other outcomes, but not the lack of one.
        query.conditions.append(f"({' | '.join(sorted(_OUTCOME_TERMS - set(options)))})")
    else:
        query.conditions.append(f"{'!' * bool(part['minus'])}({' | '.join(options)})")
    query.readings.append(f"not {reading}" if part["minus"] else reading)


def _words(query: Query, part: re.Match[str]) -> None:
    text = _unquoted(part[0].removeprefix(part["minus"] or ""))
    if not (found := terms.words(text)):
        if part["phrase"] or len(part.string.split()) == 1:
            raise Problem(f"There is no letter or digit in {clip(part[0], 40)} to look for.")
        return
    options = [" <-> ".join(map(terms.quoted, found)) + ":*" * part[0].endswith("*")]
    if _UUID.fullmatch(text):
        ids = ("call", "task", "batch", "grant")
        options += [terms.quoted(terms.filter_term(key, text)) for key in ids]
    query.reads_content = True
    _add(query, part, options, f'"{text.strip(",.?!")}"')


def _filter(query: Query, part: re.Match[str]) -> None:
    key = part["key"].lower()
    if key not in KEYS:
        raise Problem(
            f"There is no filter {clip(key, 40)}.{suggestion(key, KEYS)} To look for it as text, "
            "put it in quotation marks."
        )
    if not (values := re.findall(rf'(?:{_QUOTED}|[^,"])+', part["values"] or "")):
        raise Problem(f"Give {key}: a value, with no space after the colon.")
    if key in FILTERS:
        options = [_option(key, value) for value in values]
        query.names_a_rule |= key == "rule" and not part["minus"]
        _add(query, part, options, f"{key.replace('_', ' ')} {' or '.join(values)}")
    elif part["minus"] or len(values) > 1:
        raise Problem(f"{key}: takes one value, and no minus.")
    elif key == "by":
        query.clock = _CLOCKS[_choice(key, values[0].lower())]
    else:
        start, end = times.moment_or_day(_unquoted(values[0]), whole_day=key == "on")
        query.narrow(None if key == "until" else start, None if key == "since" else end)


def _option(key: str, typed: str) -> str:
    value = _unquoted(typed)
    if typed.endswith("*"):
        return terms.quoted(terms.filter_term(key, value[:-1])) + ":*"
    if key == "outcome" and value.lower() not in OUTCOMES:
        # These are other words for an outcome that people meet in the product.
        if value.lower() == "ok":
            value = "succeeded"
        elif value.isupper() or value.lower() in HISTORY:
            key = "was" if value.lower() in HISTORY else "code"
    if key in CHOICES:
        value = _choice(key, value.lower())
    elif key == "tool" and typed != value:
        key = "named"
    elif key == "tool" and value.isalnum() and len(found := terms.words(value)) == 1:
        [value] = found
    return terms.quoted(terms.filter_term(key, value))


def _choice(key: str, value: str) -> str:
    if value not in CHOICES[key]:
        raise Problem(f"{key}: takes {listing(CHOICES[key])}.{suggestion(value, CHOICES[key])}")
    return value


def _argument(query: Query, part: re.Match[str]) -> None:
    name = re.sub(r"\[[0-9*]*\]", "", _unquoted(re.sub(r"(?i)^args\.", "", part["name"])))
    operator, typed = part["operator"], part["operand"]
    has, query.reads_content = terms.quoted(terms.argument_term(name)), True
    if not operator:
        _add(query, part, [has], f"having {name}")
    elif not typed:
        raise Problem(f"Give a value after {clip(part[0].strip(), 60)}, as in args.amount>200.")
    elif operator[0] in "<>":
        _compare(query, part, name, operator, _unquoted(typed))
    else:
        equal = terms.quoted(terms.argument_term(name, _unquoted(typed)))
        is_equal = operator != "!="
        reading = f"{name} is {'' if is_equal else 'not '}{typed}"
        _add(query, part, [equal if is_equal else f"{has} & !{equal}"], reading)


def _compare(query: Query, part: re.Match[str], name: str, operator: str, typed: str) -> None:
    is_grouped = re.fullmatch(r"-?[0-9]{1,3}(,[0-9]{3})+(\.[0-9]+)?,?", typed)
    number = number_in(typed.replace(",", "") if is_grouped else typed.rstrip(",?"))
    if number is None:
        raise Problem(f"{operator} takes a number such as 200 or 19.5, and not {clip(typed, 40)}.")
    if not part["minus"]:
        sizes = terms.size_terms(terms.range_key(name), number, operator)
        query.conditions.append(f"({' | '.join(map(terms.quoted, sizes))})")
    query.comparisons.append(
        Comparison(terms.range_key(name), operator, number, bool(part["minus"]))
    )
    query.readings.append(
        f"{'not ' * bool(part['minus'])}{name or 'an amount'} {operator} {number}"
    )


def _unquoted(text: str) -> str:
    return re.sub(_QUOTED, lambda found: re.sub(r"\\(.)", r"\1", found[0][1:-1]), text)
