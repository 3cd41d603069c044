"""Choose the headers of an HTTP reply that are part of its result."""

import re
from collections.abc import Mapping

# These say where a new object is, which version or file this is, and how to get the rest.
_TELLING = re.compile(
    r"(operation-|content-)?location|link|etag|content-(disposition|range)"
    r"|(x-)?(wp-)?(total(-?(count|pages|items))?|(next|prev)-(page|cursor|page-token))"
    r"|x-pagination(-[a-z-]{1,30})?|x-ms-continuation|x-(has-?more|page(-?count)?)"
    r"|retry-after"
)
_MAX_HEADERS, _MAX_VALUE_CHARS = 12, 4000


def telling_headers(headers: Mapping[str, str]) -> dict[str, str]:
    kept: dict[str, str] = {}
    for name in [name.lower() for name in headers if _TELLING.fullmatch(name.lower())]:
        # Looking a name up joins the values of a header that came several times.
        value = headers[name]
        # A weak tag is of no use in If-Match, and many servers put one on every reply.
        if len(kept) < _MAX_HEADERS and value != "inline" and not value.startswith("W/"):
            kept[name] = value if len(value) <= _MAX_VALUE_CHARS else "[too long, and left out]"
    return kept
