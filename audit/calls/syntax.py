"""Read what a person types into the search box for calls."""

import re

from audit.calls import terms
from audit.calls.logged_call import HISTORY, OUTCOMES
from audit.calls.phrases import FILLERS, QUOTED, rewritten
from audit.calls.query import POLICY_FILTERS, Comparison, Query
from audit.search import times
from plumbing.errors import Problem
from plumbing.gist import number_in
from plumbing.text import UNSTORABLE, clip, listing, nearest, suggestion

MAX_CHARS = 1000
FILTERS = (
    *("tool", "user", "agent", "rule", "outcome", "approver", "reviewer", "was", "code"),
    *("task_type", "operation", "risk", "task", "call", "batch", "grant", "rejecter", "limit"),
)
CHOICES = {"outcome": OUTCOMES, "was": (*HISTORY, "cut"), "by": ("decision", "ending")}
KEYS = (*FILTERS, "since", "until", "on", "by")
_OUTCOME_TERMS = {terms.quoted(terms.filter_term("outcome", each)) for each in OUTCOMES}
_ANY_CALL = f"({' | '.join(sorted(_OUTCOME_TERMS))})"
_CLOCKS = {"decision": "decided_at", "ending": "ended_at"}
_ALIASES = {"status": "outcome", "state": "outcome"}
_VALUES = rf'(?:{QUOTED}|[^\s"])+'
_GROUPED = re.compile(r"-?[0-9]{1,3}(,[0-9]{3})+(\.[0-9]+)?")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_PART = re.compile(
    rf"""(?P<span>(?a:{times.SPAN}))(?=[\s,.?!]|$)
    |(?P<minus>-(?=[^\s\d]))?(?:
        (?P<name>args\.(?:{QUOTED}|[^\s"<>=!:])+|[A-Za-z_][\w.]*(?=[<>]|!?=))
            (?:\s*(?P<operator>[<>!]=|==?|[<>:])\s*(?P<operand>{_VALUES})?)?
        |(?P<than>[<>]=?)\s*[$€£]?(?P<amount>[^\s"]*)
        |(?P<key>[A-Za-z_]+):(?!//)(?P<values>{_VALUES})?
        |(?P<phrase>{QUOTED})
        |(?P<word>[^\s"]+)
    )|(?P<stray>")""",
    re.VERBOSE | re.IGNORECASE,
)


def parse(text: str) -> Query:
    """Read a search. Days and times without a zone are in the active one."""
    if len(text) > MAX_CHARS:
        raise Problem(f"A search has at most {MAX_CHARS:,} characters.")
    if UNSTORABLE.search(text):
        raise Problem("A search cannot hold a NUL character or a lone surrogate.")
    text = rewritten(text.replace("\u201c", '"').replace("\u201d", '"'))
    query, parts = Query(), list(_PART.finditer(text))
    for place, part in enumerate(parts):
        if part["stray"]:
            raise Problem('A quotation mark is not closed. Write one inside a phrase as \\".')
        known = len(query.conditions)
        if part["span"]:
            query.narrow(*times.span(part["span"]))
        elif part["name"]:
            _argument(query, part)
        elif part["than"]:
            _compare(query, part, terms.ANY_AMOUNT, part["than"], part["amount"])
        elif part["key"] and (part["key"].lower() in _ALIASES or nearest(part["key"], KEYS)):
            _filter(query, part)
        elif len(parts) == 1 or part[0].lower().strip(",.?!") not in {*FILLERS, "or"}:
            _words(query, part)
        if place and parts[place - 1][0].lower() == "or":
            _join_with_or(query, parts[: place + 1], known)
    if query.since and query.until and query.since >= query.until:
        raise Problem("No time is in all of these periods. Take one out, or start it earlier.")
    return query


def _join_with_or(query: Query, parts: list[re.Match[str]], known: int) -> None:
    """Make the last two conditions into one that asks for either."""
    sides = parts[-3::2]
    is_plain = len(sides) == 2 and not any(
        side["span"]
        or side["than"]
        or (side["operator"] or "=")[0] in "<>"
        or (side["key"] or "").lower() in KEYS[len(FILTERS) :]
        or side[0].lower() in FILLERS
        for side in sides
    )
    if not (is_plain and len(query.conditions) == known + 1 > 1):
        raise Problem('"or" can stand only between two words or filters. Quote it to look for it.')
    query.conditions[-2:] = [f"({' | '.join(query.conditions[-2:])})"]
    query.readings[-2:] = [" or ".join(query.readings[-2:])]
    # The other side may find calls that no rule matched.
    query.names_a_rule = False


def written(key: str, value: str) -> str:
    """Return a filter for exactly this value, as a person would type it."""
    is_plain = re.fullmatch(r"[\w.@-]+", value)
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f"{key}:{value}" if is_plain and key != "tool" else f'{key}:"{escaped}"'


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
    options += [terms.quoted(terms.phrase_term(found))] * (len(found) > 1)
    if times.is_day(text) and not part["phrase"]:
        query.hint = f"For the calls that were made on that day, write on:{text}."
    if _UUID.fullmatch(text):
        ids = ("call", "task", "batch", "grant")
        options += [terms.quoted(terms.filter_term(key, text)) for key in ids]
    query.reads_content = True
    _add(query, part, options, f'"{text.strip(",.?!")}"')


def _filter(query: Query, part: re.Match[str]) -> None:
    key = _ALIASES.get(part["key"].lower(), part["key"].lower())
    if key not in KEYS:
        raise Problem(
            f"There is no filter {clip(key, 40)}.{suggestion(key, KEYS)} To look for it as text, "
            "put it in quotation marks."
        )
    if not (values := _values(part["values"] or "")):
        raise Problem(f"Give {key}: a value, with no space after the colon.")
    if key in FILTERS:
        options = [_option(key, value) for value in values]
        query.names_a_rule |= key in POLICY_FILTERS and not part["minus"]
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
        return _starting(terms.filter_term(key, value[:-1]))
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
        # A comma may also group a number's digits.
        values = [*_values(typed), *[typed.replace(",", "")] * bool(_GROUPED.fullmatch(typed))]
        options = [
            _starting(
                terms.filter_term("args", f"{terms.argument_key(name)}={_unquoted(value)[:-1]}")
            )
            if value.endswith("*")
            else terms.quoted(terms.argument_term(name, _unquoted(value)))
            for value in values or [typed]
        ]
        equal = f"({' | '.join(options)})"
        is_equal = operator != "!="
        reading = f"{name} is {'' if is_equal else 'not '}{typed}"
        _add(query, part, [equal if is_equal else f"{has} & !{equal}"], reading)


def _compare(query: Query, part: re.Match[str], name: str, operator: str, typed: str) -> None:
    is_grouped = _GROUPED.fullmatch(typed := typed.rstrip(",.?"))
    number = number_in(typed.replace(",", "") if is_grouped else typed)
    if number is None:
        raise Problem(f"{operator} takes a number such as 200 or 19.5, and not {clip(typed, 40)}.")
    # Each part has one condition. This one only spares the comparison most of the calls.
    sizes = map(terms.quoted, terms.size_terms(terms.argument_key(name), number, operator))
    query.conditions.append(_ANY_CALL if part["minus"] else f"({' | '.join(sizes)})")
    query.comparisons.append(
        Comparison(terms.argument_key(name), operator, number, bool(part["minus"]))
    )
    query.readings.append(
        f"{'not ' * bool(part['minus'])}{name or 'an amount'} {operator} {number}"
    )


def _values(typed: str) -> list[str]:
    return re.findall(rf'(?:{QUOTED}|[^,"])+', typed)


def _starting(term: str) -> str:
    if len(term.encode()) > terms.KEPT_BYTES:
        raise Problem(f"Before a *, a filter has at most {terms.KEPT_BYTES} characters in all.")
    return f"{terms.quoted(term)}:*"


def _unquoted(text: str) -> str:
    return re.sub(QUOTED, lambda found: re.sub(r"\\(.)", r"\1", found[0][1:-1]), text)
