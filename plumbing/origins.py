"""The part of a URL that says who receives a request."""

from urllib.parse import urlsplit

_DEFAULT_PORTS = {"http": 80, "https": 443}


def origin(url: str) -> str:
    """`scheme://host:port`, spelled one way. Raises ValueError, with the cause, on other URLs."""
    if not url.isascii() or not url.isprintable() or " " in url or "\\" in url:
        raise ValueError("A URL holds only ASCII characters, and no space or backslash.")
    parts = urlsplit(url)
    if parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
        raise ValueError("A URL starts with http:// or https:// and names a host.")
    if "@" in parts.netloc:
        raise ValueError("A URL must not hold a user name or password.")
    host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
    return f"{parts.scheme}://{host}:{parts.port or _DEFAULT_PORTS[parts.scheme]}"
