"""Judge the addresses that a host wants a person's browser sent back to."""

from urllib.parse import urlsplit

from oauth2_provider.settings import oauth2_settings

from plumbing.http.origins import WEB, origin
from registry.models import HostRegistration

OWN_COMPUTER = "localhost"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_MAX_CHARS = 1000


def destination(uri: str) -> str:
    """Say who gets the code: a site, the person's own computer, or a program's URL scheme.

    Raises ValueError, with the cause, for an address that no code may be sent to.
    """
    if len(uri) > _MAX_CHARS or not (uri.isascii() and uri.isprintable()) or set(uri) & set(" #"):
        raise ValueError(
            f"A redirect URI has at most {_MAX_CHARS:,} ASCII characters, and no space or fragment."
        )
    parts = urlsplit(uri)
    if parts.scheme not in oauth2_settings.ALLOWED_REDIRECT_URI_SCHEMES:
        raise ValueError(
            "A redirect URI starts with https://, or with a scheme in CALLWARDEN_HOST_SCHEMES."
        )
    if parts.scheme not in WEB:
        return f"{parts.scheme}://"
    origin(uri)
    if parts.hostname in _LOOPBACK:
        return OWN_COMPUTER
    if parts.scheme == "http":
        raise ValueError("A redirect URI may start with http:// only on the loopback.")
    return str(parts.hostname)


def check_allowed(uri: str, rules: HostRegistration) -> None:
    """Raise ValueError unless a host that registers itself may redirect there."""
    place = destination(uri)
    if rules.destinations and place not in rules.destinations:
        raise ValueError(f"An admin has not allowed hosts that redirect to {place}.")
