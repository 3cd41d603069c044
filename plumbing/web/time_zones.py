"""Let a page show and read times in one zone: the one in its URL, or else its reader's."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any
from urllib.parse import unquote
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from plumbing.errors import Problem
from plumbing.text import clip

# `times.js` sets this.
_COOKIE = "callwarden_zone"
View = Callable[..., HttpResponse]


def zone_named(name: str) -> ZoneInfo:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name)
    raise Problem(f"There is no time zone {clip(name, 60)!r}. Write one such as Australia/Sydney.")


def in_readers_zone(view: View) -> View:
    """Activate the zone for a view. Its page must name it, since an unknown one gives UTC."""

    @wraps(view)
    def zoned(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        zone = None
        with suppress(Problem):
            zone = zone_named(request.GET.get("zone") or unquote(request.COOKIES.get(_COOKIE, "")))
        with timezone.override(zone):
            return view(request, *args, **kwargs)

    return zoned
