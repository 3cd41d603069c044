"""Mask secrets in arguments, which a reviewer must otherwise see whole.

The model chooses the arguments, so any mask is also a way to hide something. Nothing is masked here
that could hold a command or an address, unless the mask says that it is doing so.
"""

import functools
import itertools
import re
from collections.abc import Callable
from typing import Any

from orchestrator.masking.secret_names import SecretNames
from orchestrator.masking.secrets import MASK, Secrets, is_secret_key, mask_tokens, replace_all
from plumbing.jsonwalk import rewrite, scalars
from plumbing.text import fold_name

REPEATED = "[hidden: the same text as a secret argument]"
_MIN_REPEATED_CHARS = 8
_MAX_VALUES_SOUGHT = 500
_ONE_WORD = re.compile(r"[\w+=-]{1,200}")

# It takes the top-level argument that a key lies within (None at the top), the key and its value.
_IsSecret = Callable[[str | None, str, Any], bool]


def masked_arguments(
    arguments: dict[str, Any], names: SecretNames, *, refused: bool
) -> tuple[dict[str, Any], Secrets]:
    """Return the arguments to show, and what masks their secrets in other text."""

    def is_secret(within: str | None, key: str, value: Any) -> bool:
        if within is None:
            is_password = is_secret_key(key if key in names.declared else fold_name(key))
            return is_password or names.has_argument(key)
        # Nobody reviews a refused call, and its secrets may be anywhere, as in a batch's items.
        if refused:
            return names.has_key(key) or is_secret_key(fold_name(key))
        return _is_secret_argument(names, within, key, value)

    found: list[Any] = []
    shown = _hide(arguments, is_secret, found)
    secrets = Secrets(value for _, value in itertools.islice(scalars(found), _MAX_VALUES_SOUGHT))
    repeated = _repeated_in(shown, secrets)

    def mask(value: Any, key: str) -> Any:
        if not isinstance(value, str):
            return value
        # A secret may also be inside text, as when the model sent its arguments as JSON text.
        if refused and key and names and names.are_mentioned_in(value):
            return MASK
        if len(value) < _MIN_REPEATED_CHARS:
            return value
        return mask_tokens(replace_all(value, repeated, REPEATED))

    return rewrite(shown, mask), secrets


def values_under(arguments: dict[str, Any], names: SecretNames) -> list[Any]:
    """Return the values that stand under these names in an admitted call."""
    found: list[Any] = []
    _hide(arguments, functools.partial(_is_secret_argument, names), found)
    return found


def would_reveal(arguments: dict[str, Any], hidden: SecretNames, *, shown: dict[str, Any]) -> bool:
    """Say whether `shown` holds a secret of `arguments`."""
    return bool(_repeated_in(shown, masked_arguments(arguments, hidden, refused=False)[1]))


def _is_secret_argument(names: SecretNames, within: str | None, key: str, value: Any) -> bool:
    if within is None:
        return names.has_argument(key)
    # A model may wrap its arguments in a key of its own. A declared argument is what the tool
    # acts on, so a reviewer sees all of it, and anything elsewhere that is more than a word.
    return (
        within not in names.declared
        and names.has_key(key)
        and type(value) in (str, int)
        and _ONE_WORD.fullmatch(str(value)) is not None
    )


def _hide(value: Any, is_secret: _IsSecret, found: list[Any], within: str | None = None) -> Any:
    """Return a copy with a mask for each secret. The secrets are added to `found`."""
    if isinstance(value, list):
        return [_hide(item, is_secret, found, within) for item in value]
    if not isinstance(value, dict):
        return value
    shown = {}
    for key, item in value.items():
        if is_secret(within, key, item):
            found.append(item)
            shown[key] = MASK
        else:
            shown[key] = _hide(item, is_secret, found, key if within is None else within)
    return shown


def _repeated_in(shown: Any, secrets: Secrets) -> list[str]:
    """Return the secrets in `shown`, longest first, so that no mask leaves part of another."""
    sought = sorted(s for s in secrets.known if len(s) >= _MIN_REPEATED_CHARS)
    whole = "\0".join(_texts(shown)) if sought else ""
    return sorted((s for s in sought if s in whole), key=len, reverse=True)


def _texts(value: Any) -> list[str]:
    """Return every key and every scalar, as text."""
    texts: list[str] = []
    unread = [value]
    while unread:
        item = unread.pop()
        if isinstance(item, dict | list):
            unread += [*item, *item.values()] if isinstance(item, dict) else item
        else:
            texts.append(str(item))
    return texts
