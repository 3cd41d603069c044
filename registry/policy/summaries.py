"""Check and fill summary templates such as `Refund {amount:.2f} on order {order_id}`."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from plumbing import jsontext
from plumbing.text import clip, storable

_PLACEHOLDER = re.compile(r"\{([^{}:]+)(?::(,?\.\df))?\}")
_MAX_VALUE_CHARS = 80


def placeholders(template: str) -> list[str]:
    return [name for name, _ in _PLACEHOLDER.findall(template)]


def check_template(template: str) -> None:
    if re.search(r"[{}]", _PLACEHOLDER.sub("", template)):
        raise ValueError("Write an argument as {name}, or a number as {name:.2f}.")


def fill(template: str, arguments: Mapping[str, Any]) -> str:
    def show(match: re.Match[str]) -> str:
        if (value := arguments.get(match[1])) is None:
            return "(none)"
        if match[2] and jsontext.is_number(value):
            text = format(number := jsontext.exact(value), match[2])
            # Never rounded: the sentence must not say less than the call does.
            if Decimal(text.replace(",", "")) == number and len(text) <= _MAX_VALUE_CHARS:
                return text
        text = value if isinstance(value, str) else jsontext.dumps(value)
        return clip(" ".join(storable(text).split()), _MAX_VALUE_CHARS)

    return _PLACEHOLDER.sub(show, template)
