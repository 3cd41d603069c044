"""Read settings from the environment. A malformed one stops start-up, with its name."""

import ipaddress
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from django.core.exceptions import ImproperlyConfigured

from plumbing.http import pem
from plumbing.http.addresses import check_host
from plumbing.http.origins import origin
from plumbing.http.tls import CA_VARIABLE, Tls, check_identity
from registry.roles import Role

MIN_SECRET_CHARS = 32
_MIN_DISTINCT_CHARS = 8
_PROGRAM_SCHEMES = ("cursor", "vscode", "vscode-insiders", "windsurf")
_BROWSER_SCHEMES = ("about", "blob", "data", "file", "ftp", "http", "https", "javascript")


def check_secret(name: str, value: str) -> str:
    if len(value) < MIN_SECRET_CHARS or len(set(value)) < _MIN_DISTINCT_CHARS:
        raise ImproperlyConfigured(f"{name} needs at least {MIN_SECRET_CHARS} random characters.")
    return value


def env_secret(name: str) -> str:
    """Return a secret that is long and random enough, or a blank if it is not set."""
    value = os.environ.get(name, "").strip()
    return value and check_secret(name, value)


def env_list(name: str) -> list[str]:
    return os.environ.get(name, "").replace(",", " ").split()


def env_pairs(name: str) -> list[tuple[str, str]]:
    """Read `name=value` pairs with commas between.

    A comma or an equals sign can be percent-encoded.
    """
    pairs = []
    for pair in filter(str.strip, os.environ.get(name, "").split(",")):
        key, value = (unquote(part.strip()) for part in pair.partition("=")[::2])
        if not (key and value and f"{key}{value}".isprintable()):
            raise ImproperlyConfigured(f"{name} holds name=value pairs, with commas between.")
        pairs.append((key, value))
    return pairs


def env_url(name: str, *, private: bool = False) -> str:
    """Return a URL, or a blank if it is not set.

    A `private` one may be plain HTTP only on this machine.
    """
    if not (url := os.environ.get(name, "").strip()):
        return ""
    try:
        origin(url)
        check_host(host := urlsplit(url).hostname or "")
    except ValueError as error:
        raise ImproperlyConfigured(f"{name}: {error}") from None
    # This puts the scheme in lower case.
    url = urlsplit(url).geturl()
    is_exposed = private and url.startswith("http://") and not is_loopback(host)
    if is_exposed and env_choice("CALLWARDEN_ALLOW_HTTP", "no", "yes") == "no":
        raise ImproperlyConfigured(
            f"{name} is plain HTTP, so keys and passwords would cross the network unprotected. "
            "Use https://, or set CALLWARDEN_ALLOW_HTTP=yes."
        )
    return url


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def env_int(name: str, default: int, *, low: int = 1, high: int = 1000) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not text.isdecimal() or not low <= int(text) <= high:
        raise ImproperlyConfigured(f"{name} must be a whole number from {low} to {high}.")
    return int(text)


def env_receiver(name: str) -> tuple[str, dict[str, str]] | None:
    """Return `NAME_URL` with the headers in `NAME_HEADERS`, or None if it is not set."""
    url, headers = env_url(f"{name}_URL"), dict(env_pairs(f"{name}_HEADERS"))
    if not all(
        re.fullmatch(r"[\w-]+", key) and (key + value).isascii() for key, value in headers.items()
    ):
        raise ImproperlyConfigured(f"{name}_HEADERS holds something that is no HTTP header.")
    return (url, headers) if url else None


def env_choice(name: str, *choices: str) -> str:
    """Return one of the choices. The first is the default."""
    if (value := os.environ.get(name, "").strip().lower() or choices[0]) not in choices:
        raise ImproperlyConfigured(f"{name} must be one of: {', '.join(choices)}.")
    return value


def env_schemes(name: str) -> list[str]:
    """Return the URL schemes of the desktop programs that people may sign in from."""
    schemes = [scheme.lower().rstrip(":/") for scheme in env_list(name)]
    for scheme in schemes:
        if not re.fullmatch(r"[a-z][a-z0-9+.-]*", scheme) or scheme in _BROWSER_SCHEMES:
            raise ImproperlyConfigured(f'{name}: "{scheme}" is not the URL scheme of a program.')
    return [*_PROGRAM_SCHEMES, *schemes]


def env_file(name: str) -> str:
    """Return the text of the file that the variable names, or a blank if it is not set."""
    if not (path := os.environ.get(name, "").strip()):
        return ""
    try:
        return Path(path).read_text(errors="replace") or " "
    except OSError as error:
        raise ImproperlyConfigured(f"{name}: {path} cannot be read: {error.strerror}.") from None


def check_ca_file() -> None:
    """Find a bad file at start-up. Connections read it themselves, some of them without Django."""
    if text := env_file(CA_VARIABLE):
        try:
            pem.check_certificates(text)
        except ValueError:
            raise ImproperlyConfigured(
                f"{CA_VARIABLE} must name a file of whole certificates in PEM."
            ) from None


def env_client_certificate(prefix: str) -> Tls:
    """Read `PREFIX_CERT_FILE`, and its key from that file or from `PREFIX_KEY_FILE`."""
    certificate, key = env_file(f"{prefix}_CERT_FILE"), env_file(f"{prefix}_KEY_FILE")
    tls = Tls(certificate=certificate, key=key or certificate)
    if tls.key:
        try:
            check_identity(tls)
        except ValueError as error:
            raise ImproperlyConfigured(f"{prefix}_CERT_FILE, {prefix}_KEY_FILE: {error}") from None
    return tls


class Oidc(NamedTuple):
    issuer: str
    client_id: str
    client_secret: str
    scopes: str
    groups_claim: str
    # What becomes of a person's roles when that claim is missing: auto, keep or remove.
    missing_claim: str
    # The provider's groups, each with a role or a reviewer group of ours. Without any, admins give
    # people their roles.
    roles: list[tuple[str, str]]
    groups: list[tuple[str, str]]
    # The provider's groups, each with a user role. The first that fits counts, and * is anybody.
    user_roles: list[tuple[str, str]]
    tls: Tls

    @property
    def reads_groups(self) -> bool:
        return bool(self.roles) or self.user_roles_name_groups

    @property
    def user_roles_name_groups(self) -> bool:
        return any(group != "*" for group, _ in self.user_roles)


def env_oidc() -> Oidc | None:
    if not (issuer := env_url("CALLWARDEN_OIDC_ISSUER", private=True)):
        return None
    for name in ("CLIENT_ID", "CLIENT_SECRET"):
        if not os.environ.get(f"CALLWARDEN_OIDC_{name}", "").strip():
            raise ImproperlyConfigured(f"Single sign-on needs CALLWARDEN_OIDC_{name}.")
    roles, groups = env_pairs("CALLWARDEN_OIDC_ROLES"), env_pairs("CALLWARDEN_OIDC_GROUPS")
    if groups and not roles:
        raise ImproperlyConfigured("CALLWARDEN_OIDC_GROUPS needs CALLWARDEN_OIDC_ROLES.")
    for _, role in roles:
        if role not in Role.values:
            raise ImproperlyConfigured(
                f'CALLWARDEN_OIDC_ROLES: "{role}" is none of {", ".join(Role.values)}.'
            )
    return Oidc(
        issuer.rstrip("/"),
        os.environ["CALLWARDEN_OIDC_CLIENT_ID"].strip(),
        os.environ["CALLWARDEN_OIDC_CLIENT_SECRET"].strip(),
        " ".join(
            dict.fromkeys(["openid", "profile", "email", *env_list("CALLWARDEN_OIDC_SCOPES")])
        ),
        os.environ.get("CALLWARDEN_OIDC_GROUPS_CLAIM", "").strip() or "groups",
        env_choice("CALLWARDEN_OIDC_MISSING_CLAIM", "auto", "keep", "remove"),
        roles,
        groups,
        env_pairs("CALLWARDEN_OIDC_USER_ROLES"),
        env_client_certificate("CALLWARDEN_OIDC_CLIENT"),
    )
