"""Define template filters for showing other people's data."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from django import template
from django.utils import timezone
from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString
from django.utils.timesince import timeuntil

from plumbing import jsontext, text
from plumbing.gist import gist

register = template.Library()
_MAX_NUMBERED_LINES = 20_000


@register.filter
def shown(value: Any) -> str:
    """Show a string as it is and anything else as JSON, with no character left invisible."""
    return text.visible(value if isinstance(value, str) else jsontext.dumps(value, indent=2))


@register.filter
def listed(texts: Iterable[str], separator: str = ", ") -> str:
    """Join and show texts. After Django's `join`, `shown` would have them escaped twice."""
    return text.visible(str.join(separator, texts))


@register.filter
def in_lines(value: Any) -> SafeString:
    """Show a value as `shown` does. A long text gets numbered lines and the full width."""
    if not (isinstance(value, str) and text.is_long(value)):
        return format_html('<span class="cw-value">{}</span>', shown(value))
    lines = shown(value).split("\n", _MAX_NUMBERED_LINES)
    spans = format_html_join("\n", "<span>{}</span>", zip(lines))
    return format_html('<div class="cw-lines">{}</div>', spans)


@register.filter
def prose(sentence: str) -> SafeString:
    """Show one of our messages, in which backticks mark code. Any other markup stays text."""
    parts = re.split(r"`([^`]+)`", text.visible(str(sentence)))
    pairs = zip(parts[::2], parts[1::2], strict=False)
    return format_html("{}{}", format_html_join("", "{}<code>{}</code>", pairs), parts[-1])


@register.filter
def moment(when: datetime | str) -> str:
    """Show a time that the browser restates in the page's zone or its own. Text stays as it is."""
    if isinstance(when, str):
        return when
    return format_html(
        '<time datetime="{}">{}</time>',
        when.isoformat(),
        f"{timezone.localtime(when):%Y-%m-%d %H:%M:%S %Z}",
    )


@register.filter
def entries(value: Any) -> list[tuple[str, Any]]:
    """Return a mapping's items.

    In a template, `mapping.items` could be the value of a key "items".
    """
    return list(value.items()) if isinstance(value, dict) else [("value", value)]


@register.filter
def brief(value: Any) -> str:
    return text.visible(jsontext.brief(value, 120))


@register.filter(name="gist")
def shown_gist(values: Any) -> str:
    return text.visible(gist(values))


@register.filter
def words(code: str) -> str:
    return code.lower().replace("_", " ")


@register.filter
def countdown(when: datetime) -> SafeString:
    """Show a deadline, which the browser counts down to."""
    return format_html(
        '<time datetime="{}" data-countdown>{}</time>', when.isoformat(), timeuntil(when, depth=1)
    )


@register.filter
def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


@register.filter
def with_query(url: str, changes: Mapping[str, str]) -> str:
    """Return the URL with its query changed. A blank value takes its parameter out."""
    parts = urlsplit(url)
    query = {**dict(parse_qsl(parts.query)), **changes}
    return f"{parts.path}?{urlencode({name: value for name, value in query.items() if value})}"


@register.filter
def amount(number: Decimal) -> str:
    return f"{Decimal(jsontext.digits(number)):,f}"
