"""Propose tight terms for a grant, and read what the reviewer made of them."""

import posixpath
from dataclasses import dataclass
from typing import Any

from django.http import QueryDict

from approvals.grants.bounds import ANY, MAX_LISTED
from approvals.grants.offers import Offer
from orchestrator.masking.secrets import MASK
from orchestrator.models import Call
from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.gist import amount_in, name_of, number_in
from plumbing.text import duration, is_long

_USUAL_CALLS, _USUAL_S = 10, 3600
_SPANS_S = (300, 600, 1800, _USUAL_S, 4 * 3600, 8 * 3600, 86_400, 7 * 86_400)
_MAX_FIELDS = 100
SAME = "same"
_CHOICES = {SAME: "the same", "max": "at most", "in": "one of", "under": "under", ANY: "anything"}


@dataclass(frozen=True)
class BoundField:
    """This is the row of the form for one argument."""

    name: str
    value: Any
    # The kinds of bound that suit it, each with what its box holds at first.
    starts: dict[str, str]
    proposed: str
    # In so many of the waiting calls, it has another value.
    differs_in: int

    @property
    def label(self) -> str:
        return name_of((self.name,))

    @property
    def choices(self) -> list[tuple[str, str]]:
        return [(kind, words) for kind, words in _CHOICES.items() if kind in self.starts]

    def read(self, kind: str, text: str) -> Any:
        if kind not in self.starts:
            raise Problem(f"Choose how {self.label} may differ.")
        if kind == "max":
            if not jsontext.is_number(most := jsontext.parse_if_json(text)):
                raise Problem(f"Give the most that {self.label} may be, as a number such as 20.5.")
            return {"max": most}
        if kind == "in":
            lines = [line.strip() for line in text.splitlines() if line.strip()]
            if isinstance(self.value, str):
                return {"in": lines}
            values = list(map(jsontext.parse_if_json, lines))
            if any(isinstance(value, str) for value in values):
                raise Problem(f"Give the values of {self.label} one to a line, without commas.")
            return {"in": values}
        return {"under": text.strip()} if kind == "under" else ANY


class GrantForm:
    def __init__(self, call: Call, offer: Offer, waiting: list[Call]) -> None:
        self.offer = offer
        self.calls = min(offer.max_calls, max(_USUAL_CALLS, len(waiting)))
        self.seconds = min(offer.max_s, _USUAL_S)
        spans = sorted({*(span for span in _SPANS_S if span < offer.max_s), offer.max_s})
        self.spans = [(span, duration(span)) for span in spans]
        self.fields = [_field(call, name, waiting) for name in list(call.arguments)[:_MAX_FIELDS]]

    def terms(self, posted: QueryDict) -> dict[str, Any]:
        """Return the terms as the API takes them. What is not posted is as proposed."""
        bounds = {}
        for number, field in enumerate(self.fields):
            if (kind := posted.get(f"bound-{number}", field.proposed)) != SAME:
                text = posted.get(f"{kind}-{number}", field.starts.get(kind, ""))
                bounds[field.name] = field.read(kind, text)
        sizes = {name: posted.get(name, getattr(self, name)) for name in ("calls", "seconds")}
        return sizes | {"arguments": bounds}


def _field(call: Call, name: str, waiting: list[Call]) -> BoundField:
    value, starts = call.arguments[name], {SAME: "", ANY: ""}
    others = [other.arguments.get(name) for other in waiting]
    if (number := number_in(value)) is not None and number >= 0:
        starts["max"] = f"{number:f}"
    if _fits_a_line(value) and MASK not in str(value):
        alike = [each for each in others if jsontext.type_name(each) == jsontext.type_name(value)]
        lines = dict.fromkeys(map(_line, filter(_fits_a_line, [value, *alike])))
        starts["in"] = "\n".join(list(lines)[:MAX_LISTED])
    if isinstance(value, str) and "/" in value and "\n" not in value:
        starts["under"] = posixpath.dirname(value.rstrip("/")) or value
    is_amount = "max" in starts and amount_in((name,), value) is not None
    differs_in = sum(other != value for other in others)
    return BoundField(name, value, starts, "max" if is_amount else SAME, differs_in)


def _fits_a_line(value: Any) -> bool:
    if isinstance(value, str):
        return value.isprintable() and value == value.strip() and not is_long(value) and bool(value)
    return isinstance(value, bool) or jsontext.is_number(value)


def _line(value: Any) -> str:
    return value if isinstance(value, str) else jsontext.dumps(value)
