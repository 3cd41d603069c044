"""Apply and compute JSON merge patches (RFC 7396)."""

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
    """Return the patch that turns one into the other, and touches nothing that they share."""
    if not isinstance(before, dict) or not isinstance(after, dict):
        return after
    patch = dict.fromkeys(before.keys() - after.keys())
    for key, value in after.items():
        if isinstance(value, dict) and isinstance(before.get(key), dict):
            # Comparing first would read a nested value again at every level.
            if inner := patch_between(before[key], value):
                patch[key] = inner
        elif key not in before or jsontext.digest(before[key]) != jsontext.digest(value):
            patch[key] = value
    return patch
