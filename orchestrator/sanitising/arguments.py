"""Masking secrets in arguments, which a reviewer must otherwise see whole.

The model chooses the arguments, so any mask is also a way to hide something. Nothing is masked
here that could hold a command or an address, unless the mask says that it is doing so.
"""

import itertools
from typing import Any

from orchestrator.sanitising.secrets import MASK, Secrets, is_secret_key, mask_tokens
from orchestrator.sanitising.values import rewrite, scalars

REPEATED = "[hidden: the same text as a secret argument]"
_MIN_REPEATED_CHARS = 8
_MAX_VALUES_SOUGHT = 500


def masked_arguments(
    arguments: dict[str, Any], hidden: set[str], *, refused: bool
) -> tuple[dict[str, Any], Secrets]:
    """The arguments to show, and what masks their secrets in other text."""
    found: list[Any] = []

    def hide(value: Any, top: bool = False) -> Any:
        if isinstance(value, list):
            return [hide(item) for item in value]
        if not isinstance(value, dict):
            return value
        # Nobody reviews a refused call, and its secrets may be anywhere, as in a batch's items.
        names = {n for n in value if (n in hidden or is_secret_key(n)) and (top or refused)}
        found.extend(value[name] for name in names)
        return {name: MASK if name in names else hide(item) for name, item in value.items()}

    shown = hide(arguments, top=True)
    secrets = Secrets(value for _, value in itertools.islice(scalars(found), _MAX_VALUES_SOUGHT))
    repeated = _repeated_in(shown, secrets)

    def mask(value: Any, key: str) -> Any:
        if not isinstance(value, str):
            return value
        # Such as arguments that the model sent as JSON text.
        if (
            refused
            and key
            and any(name in value for name in itertools.islice(hidden, _MAX_VALUES_SOUGHT))
        ):
            return MASK
        for secret in repeated:
            value = value.replace(secret, REPEATED)
        return mask_tokens(value)

    return rewrite(shown, mask), secrets


def would_reveal(arguments: dict[str, Any], hidden: set[str], *, shown: dict[str, Any]) -> bool:
    """Whether `shown` holds a secret of `arguments`."""
    return bool(_repeated_in(shown, masked_arguments(arguments, hidden, refused=False)[1]))


def _repeated_in(shown: Any, secrets: Secrets) -> list[str]:
    whole = str(shown) if secrets.known else ""
    return [s for s in secrets.known if len(s) >= _MIN_REPEATED_CHARS and repr(s)[1:-1] in whole]
