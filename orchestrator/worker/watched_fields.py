"""Read a preview's watched fields, and say whether they are still what a reviewer saw.

"Unchanged" needs proof. So values are compared as the upstream gave them, before any masking, and a
field that cannot be found is never taken for the same as before.
"""

from typing import Any

from orchestrator.results.sanitising.truncation import pruned
from plumbing import jsontext
from plumbing.changes import ABSENT, describe_changes
from plumbing.jsontext import parse_if_json
from plumbing.jsonwalk import flatten
from plumbing.text import is_long, listing, path_label
from registry.keyed_digests import keyed_digest

Preview = dict[str, Any]
_SHOWN_CHARS, _WHOLE_TEXT_CHARS = 4000, 200_000
_MISSING = object()
# Staff end a path in this to say that the field may be absent. Its appearing is then a change.
_OPTIONAL = "?"
# A path is never blank, so this can stand for the whole result.
_WHOLE = ""


def read_fields(paths: list[str], *, raw: Any, clean: Any) -> Preview:
    """Give a preview's `data`, its `watched` values to show, their `marks`, and the `missing`."""
    texts, raw, clean = _whole_texts(clean), _as_json(raw), _as_json(clean)
    found = {path: value for path in paths if (value := _value_at(raw, path)) is not _MISSING}
    missing = [path for path in paths if path not in found and not path.endswith(_OPTIONAL)]
    shown = {path: _value_at(clean, path) for path in found}
    # Without a field that it should watch, only the whole result can show that nothing changed.
    marked = found | ({_WHOLE: raw} if missing else {})
    return {
        "data": pruned(clean, _SHOWN_CHARS),
        "texts": texts,
        "watched": {
            path: "[masked]" if value is _MISSING else pruned(value, _SHOWN_CHARS)
            for path, value in shown.items()
        },
        "missing": missing,
        "marks": {
            path: keyed_digest(jsontext.sketch(value, sort_keys=True))
            for path, value in jsontext.replace_numbers(marked, jsontext.simplest).items()
        },
    }


def difference(before: Preview, now: Preview) -> str:
    """Say how two previews of a target differ in what is watched. Blank if they do not."""
    # A preview that an earlier release stored has only the values that were shown.
    key = "marks" if "marks" in before else "watched"
    then, since = before[key], now[key]
    changed = [
        path
        for path in then | since
        if path not in then.keys() & since.keys()
        or jsontext.digest(then[path]) != jsontext.digest(since[path])
    ]
    changes = [_change(before, now, path) for path in changed if path != _WHOLE]
    if changes:
        return f"Its target has changed: {listing(changes)}."
    old, new = (side["data"] if isinstance(side["data"], dict) else {} for side in (before, now))
    keys = listing([key for key in old | new if old.get(key) != new.get(key)], 10)
    return f"Its target has changed{f', in {keys}' if keys else ''}." if changed else ""


def not_found(preview: Preview) -> str:
    """Tell a reviewer which watched fields the preview lacks. Blank if it has them all."""
    if not preview.get("missing"):
        return ""
    fields = listing(map(jsontext.brief, preview["missing"]))
    return (
        f"The preview has no field {fields}, which the policy watches. If you approve, the call is "
        "sent only while the whole preview stays the same. Governance staff can correct the path."
    )


def _whole_texts(result: Any) -> dict[str, str]:
    """Return the result's long texts uncut, by path, for a diff with what the call would write."""
    texts, room = {}, _WHOLE_TEXT_CHARS
    for path, value in flatten(result):
        if isinstance(value, str) and is_long(value) and len(value) <= room:
            texts[path_label(path)] = value
            room -= len(value)
    return texts


def _change(before: Preview, now: Preview, path: str) -> str:
    was, became = (side["watched"].get(path, ABSENT) for side in (before, now))
    return describe_changes(was, became, (path,)) or f"{path}, in a part that is masked or cut"


def _value_at(value: Any, path: str) -> Any:
    """Follow a dotted path, in which a number picks an element, through JSON text too."""
    found = _follow(value, path)
    return _follow(value, path.removesuffix(_OPTIONAL)) if found is _MISSING else found


def _follow(value: Any, path: str) -> Any:
    for step in path.split("."):
        value = _as_json(value)
        # MCP servers wrap a tool's text, as in {"result": "…"}.
        if isinstance(value, dict) and step not in value and len(value) == 1:
            [inner] = value.values()
            value = _as_json(inner) if isinstance(inner, str) else value
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, dict) and step in value:
            value = value[step]
        else:
            return _MISSING
    return value


def _as_json(value: Any) -> Any:
    return parse_if_json(value) if isinstance(value, str) else value
