"""Reduce a URL to its origin, the part that says who receives a request."""

from collections.abc import Collection
from urllib.parse import urlsplit

WEB = ("http", "https")
ANY_SERVICE = (*WEB, "postgresql")
_DEFAULT_PORTS = {"http": 80, "https": 443, "postgresql": 5432}


def origin(url: str, schemes: Collection[str] = WEB) -> str:
    """Return `scheme://host:port`, spelled one way.

    Raise ValueError, with the cause, on a bad URL.
    """
    if not url.isascii() or not url.isprintable() or " " in url or "\\" in url:
        raise ValueError("A URL holds only ASCII characters, and no space or backslash.")
    parts = urlsplit(url)
    if parts.scheme not in schemes or not parts.hostname:
        starts = " or ".join(f"{scheme}://" for scheme in schemes)
        raise ValueError(f"This URL must start with {starts} and name a host.")
    if parts.password is not None or (parts.username is not None and parts.scheme in WEB):
        raise ValueError("A URL must not hold a user name or password. Use a credential.")
    host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
    return f"{parts.scheme}://{host}:{parts.port or _DEFAULT_PORTS[parts.scheme]}"
