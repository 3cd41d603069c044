"""JSON merge patches (RFC 7396)."""

from typing import Any

from plumbing import jsontext


def apply_patch(target: Any, patch: Any) -> Any:
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = apply_patch(result.get(key), value)
    return result


def patch_between(before: Any, after: Any) -> Any:
    """The patch that turns one into the other, and touches nothing that they share."""
    if not isinstance(before, dict) or not isinstance(after, dict):
        return after
    changed = {
        key: patch_between(before.get(key), value)
        for key, value in after.items()
        if key not in before or jsontext.digest(before[key]) != jsontext.digest(value)
    }
    return dict.fromkeys(before.keys() - after.keys()) | changed
