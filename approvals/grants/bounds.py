"""Read the bounds of a grant, say them in words, and test a call's arguments against them."""

import re
import unicodedata
from functools import cached_property
from typing import Any

from approvals.models import Grant
from orchestrator.lifecycle.arguments import real_arguments, signature
from orchestrator.models import Call
from plumbing import jsontext
from plumbing.errors import Problem, Unprocessable
from plumbing.gist import name_of, number_in
from plumbing.text import listing, suggestion
from registry.policy.location_conditions import PLAIN_SEGMENT

ANY = "any"
MAX_LISTED = 200
_KEYS = ("min", "max", "in", "under")
_PLAIN_PATH = re.compile(f"{PLAIN_SEGMENT}*")


def check_shape(bounds: Any) -> None:
    """Raise a `Problem` unless this maps arguments to well-formed bounds."""
    if not isinstance(bounds, dict):
        raise Problem("This must be a JSON object.")
    if flaw := jsontext.find_flaw(bounds):
        raise Problem(f"In the bounds, {flaw}.")
    for name, bound in bounds.items():
        if bound != ANY and (fault := _shape_fault(bound)):
            raise Problem(f"The bound on {name_of((name,))} {fault}")


def _shape_fault(bound: Any) -> str:
    if not isinstance(bound, dict) or not bound:
        return 'must be "any", or an object with min, max, in or under.'
    for key in bound.keys() - set(_KEYS):
        return f"has the unknown key {jsontext.brief(key)}.{suggestion(key, _KEYS)}"
    if not all(jsontext.is_number(bound[key]) for key in ("min", "max") if key in bound):
        return "needs a number as its min or max."
    if "max" in bound and jsontext.exact(bound.get("min", 0)) > jsontext.exact(bound["max"]):
        return "has a min above its max. Without a min, the min is 0."
    listed, folder = bound.get("in", [0]), bound.get("under", "/")
    if not (isinstance(listed, list) and 0 < len(listed) <= MAX_LISTED):
        return f"needs a list of 1 to {MAX_LISTED} values as its in."
    if not (isinstance(folder, str) and folder.strip()) or ".." in folder:
        return "needs a path without .. as its under."
    return ""


def check_fit(approved: Call, bounds: dict[str, Any]) -> None:
    """Raise unless each bound makes sense for the approved call."""
    arguments = real_arguments(approved)
    for name, bound in bounds.items():
        label = name_of((name,))
        if name not in arguments:
            raise Unprocessable(
                f"The approved call has no argument {label} that a model may set, so a grant "
                f"cannot bound it.{suggestion(name, arguments)}"
            )
        if bound == ANY:
            continue
        if (value := arguments[name]) != approved.arguments.get(name):
            raise Unprocessable(f'{label} holds a secret, so its only bound is "any".')
        if bound.keys() & {"min", "max"} and number_in(value) is None:
            raise Unprocessable(f"{label} is not a number, so it has no min or max.")
        if "under" in bound and not isinstance(value, str):
            raise Unprocessable(f"{label} is not text, so it is not under a path.")


def marks_of(call: Call) -> dict[str, str]:
    """Return a digest of each argument's real value, by a digest of its name."""
    return {_mark(name): _mark(value) for name, value in real_arguments(call).items()}


class Bounds:
    def __init__(self, grant: Grant) -> None:
        self.given, self._arguments, self._marks = grant.bounds, grant.arguments, grant.marks

    def outside(self, call: Call) -> list[str]:
        """Return the arguments that keep this call out of the bounds."""
        theirs = real_arguments(call)
        outside = [name for name, value in theirs.items() if not self._admits(name, value)]
        if not outside and len(theirs) < len(self._marks):
            return [name for name in self._arguments if name not in call.arguments] or ["arguments"]
        # A name may repeat a secret, and is then masked in what people are shown.
        return [name if name in call.arguments else "a secret" for name in outside]

    def __str__(self) -> str:
        parts = [_in_words(name_of((name,)), bound) for name, bound in self.given.items()]
        if same := [name_of((name,)) for name in self._arguments if name not in self.given]:
            parts.append(f"the same {listing(same, 12)}")
        return "; ".join(parts) or "no arguments"

    def _admits(self, name: str, value: Any) -> bool:
        if name not in self.given:
            return bool(self._marks.get(_mark(name)) == _mark(value))
        if (bound := self.given[name]) == ANY:
            return True
        if "in" in bound and _mark(value) not in self._listed[name]:
            return False
        if "under" in bound and not _is_under(value, bound["under"]):
            return False
        if not bound.keys() & {"min", "max"}:
            return True
        # An upstream may read a number differently when it comes as text.
        is_alike = isinstance(value, str) == isinstance(self._arguments[name], str)
        if not is_alike or (number := number_in(value)) is None:
            return False
        is_low_enough = "max" not in bound or number <= jsontext.exact(bound["max"])
        return is_low_enough and number >= jsontext.exact(bound.get("min", 0))

    @cached_property
    def _listed(self) -> dict[str, set[str]]:
        return {
            name: set(map(_mark, bound["in"]))
            for name, bound in self.given.items()
            if bound != ANY and "in" in bound
        }


def _mark(value: Any) -> str:
    """Return what equal values share. 5 equals 5.0, but neither "5" nor true equals a number."""
    return signature("", {"": value})


def _is_under(path: Any, folder: str) -> bool:
    if not isinstance(path, str):
        return False
    start = f"{folder.rstrip('/')}/"
    # Some file systems read a wide dot or slash as the plain one.
    rest = unicodedata.normalize("NFKC", path[len(start) :])
    is_plain = ".." not in rest and _PLAIN_PATH.fullmatch(rest)
    return bool(is_plain and f"{path}/".startswith(start))


def _in_words(label: str, bound: Any) -> str:
    if bound == ANY:
        return f"any {label}"
    parts = []
    if "max" in bound:
        parts.append(f"from {bound.get('min', 0)} to {bound['max']}")
    elif "min" in bound:
        parts.append(f"at least {bound['min']}")
    if "in" in bound:
        parts.append(f"one of {listing(bound['in'], 5, show=jsontext.brief)}")
    if "under" in bound:
        parts.append(f"under {jsontext.brief(bound['under'], 200)}")
    return f"{label} {' and '.join(parts)}"
