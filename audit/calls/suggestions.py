"""Suggest how a search that is being typed could go on."""

import re

from audit.calls import syntax
from audit.calls.search import FACETS, CallSearch
from audit.search.times import USUAL_SPANS

_MOST = 8
_COLUMNS = {**FACETS, "reviewer": FACETS["approver"], "task_type": "task_type"}
_LAST_PART = re.compile(r"(?i)(?:last |this )?[^\s]*$")


def suggestions(typed: str, among: CallSearch) -> list[str]:
    """Return whole searches, each of which completes the last part of what has been typed."""
    found = _LAST_PART.search(typed[: syntax.MAX_CHARS])
    assert found
    start, last = typed[: found.start()], found[0]
    start, last = start + "-" * last.startswith("-"), last.removeprefix("-")
    key, colon, value = last.lower().partition(":")
    if key.startswith("args."):
        names = among.argument_names(_MOST, starting=last[len("args.") :])
        options = [f"args.{name}" for name in names]
    elif colon and key in syntax.CHOICES:
        options = [f"{key}:{each}" for each in syntax.CHOICES[key] if each.startswith(value)]
    elif colon and key in _COLUMNS:
        values = among.usual(_COLUMNS[key], _MOST, starting=value.strip('"'))
        options = [syntax.written(key, each) for each in values]
    else:
        known = [*(f"{key}:" for key in syntax.KEYS[:6]), "args.", *USUAL_SPANS]
        known += [f"{key}:" for key in syntax.KEYS[6:]] if last else []
        options = [each for each in known if each.startswith(last.lower())]
    return [start + option for option in options]
