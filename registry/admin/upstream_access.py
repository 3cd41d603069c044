"""Edit an upstream's `auth`, `read_auth` and `tls` as a few plain fields each."""

import functools
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from django import forms
from unfold.widgets import (
    UnfoldAdminSelectWidget,
    UnfoldAdminTextareaWidget,
    UnfoldAdminTextInputWidget,
)

from registry.admin.suggestions import ENVIRONMENT_PREFIX
from registry.models import Credential
from registry.policy.binding_checks import AUTH_SCHEMES

Key = tuple[str, ...]
AUTH_COLUMNS = ("auth", "read_auth")
SCHEMES = {
    "bearer": "Bearer token",
    "basic": "User name and password",
    "header": "API key in a header",
    "oauth": "OAuth client",
    "oauth_login": "An account that somebody connects (OAuth)",
    "password": "Database password",
    "signing": "Signing secret",
}
_RANDOM_TEXT = re.compile(r"(?=[A-Za-z]*[0-9])[A-Za-z0-9]{20}")


class Part(NamedTuple):
    """A part is one field. `keys` says where its value goes, for each scheme that has it."""

    label: str
    keys: dict[str, Key]
    help_text: str = ""
    is_credential: bool = False
    widget: Any = UnfoldAdminTextInputWidget


def _tls_parts(scheme: str, above: Key, whose: str) -> dict[str, Part]:
    pem = UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})
    return {
        "ca": Part(
            "Certificate authority",
            {scheme: (*above, "ca")},
            f"In PEM, if a private one signed {whose} certificate.",
            widget=pem,
        ),
        "client_certificate": Part(
            "Client certificate",
            {scheme: (*above, "client_certificate")},
            "In PEM, if it asks for one.",
            widget=pem,
        ),
        "client_key": Part(
            "Client key",
            {scheme: (*above, "client_key")},
            "The stored credential that holds that certificate's private key.",
            is_credential=True,
        ),
    }


def _oauth(key: str, *schemes: str) -> dict[str, Key]:
    return {scheme: (scheme, key) for scheme in schemes or ("oauth", "oauth_login")}


_SECRET_AT = {
    "basic": ("password",),
    "header": ("value",),
    **dict.fromkeys(["oauth", "oauth_login"], ("client_secret",)),
}
_SEND_IN = [
    ("", "In a header, unless its metadata says otherwise"),
    ("header", "In a header"),
    ("body", "In the body"),
]
_PER = [("", "Each user's own"), ("shared", "One for everybody, which an admin connects")]
_AUTH_PARTS = {
    "username": Part("User name", {"basic": ("basic", "username")}),
    "header": Part("Header name", {"header": ("header", "name")}, "Such as X-Api-Key."),
    "per": Part(
        "Whose account",
        _oauth("per", "oauth_login"),
        "Most MCP servers need none of the fields below. Publish, and then connect an account.",
        widget=UnfoldAdminSelectWidget(choices=_PER),
    ),
    "authorization_url": Part("Authorization URL", _oauth("authorization_url", "oauth_login")),
    "token_url": Part("Token URL", _oauth("token_url")),
    "client_id": Part(
        "Client id",
        _oauth("client_id"),
        "Where people sign in, register the redirect URI /account/return/NAME under this site.",
    ),
    "credential": Part(
        "Credential",
        {scheme: (scheme, *_SECRET_AT.get(scheme, ())) for scheme in SCHEMES},
        f"The name of a stored credential, or of a variable that starts with {ENVIRONMENT_PREFIX}. "
        "Never the secret itself. For OAuth, it holds the client secret.",
        is_credential=True,
    ),
    "scope": Part("OAuth scope", _oauth("scope"), "Optional."),
    "audience": Part("Audience", _oauth("audience", "oauth"), "If the issuer asks for one."),
    "resource": Part("Resource", _oauth("resource"), "If the issuer asks for one."),
    "send_in": Part(
        "Send the client's secret",
        _oauth("send_in"),
        widget=UnfoldAdminSelectWidget(choices=_SEND_IN),
    ),
    **_tls_parts("oauth", ("oauth", "tls"), "the token endpoint's"),
}
# The fields of each column, by name. `tls` has no schemes, so its parts are under the blank one.
PARTS = {
    column: {f"{column}_{name}": part for name, part in parts.items()}
    for column, parts in [
        *((column, _AUTH_PARTS) for column in AUTH_COLUMNS),
        ("tls", _tls_parts("", (), "the upstream's")),
    ]
}


class _TextField(forms.CharField):
    def to_python(self, value: Any) -> str:
        # Browsers send CRLF, which must not make a certificate count as changed.
        return (super().to_python(value) or "").replace("\r\n", "\n")


class SchemeSelect(UnfoldAdminSelectWidget):
    def create_option(self, name: str, value: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        option = super().create_option(name, value, *args, **kwargs)
        if value:
            kinds = [kind for kind, schemes in AUTH_SCHEMES.items() if value in schemes]
            option["attrs"]["data-kinds"] = " ".join(kinds)
        return option


def form_fields(column: str) -> dict[str, forms.Field]:
    fields: dict[str, forms.Field] = {}
    if column in AUTH_COLUMNS:
        is_main = column == "auth"
        fields[f"{column}_scheme"] = forms.ChoiceField(
            label="Signs in with" if is_main else "Reads sign in with",
            required=False,
            choices={"": "Nothing" if is_main else "The same as other calls", **SCHEMES},
            widget=SchemeSelect,
            help_text="" if is_main else "A weaker credential, for tools that only read.",
        )
    for name, part in PARTS[column].items():
        fields[name] = _TextField(
            label=part.label, required=False, help_text=part.help_text, widget=part.widget
        )
    return fields


def field_values(column: str, stored: Mapping[str, Any] | None) -> dict[str, str]:
    """Return what the column's fields show."""
    scheme = _scheme_of(column, stored)
    values = {f"{column}_scheme": scheme} if scheme else {}
    for name, part in PARTS[column].items():
        if scheme in part.keys and (value := _at(stored, part.keys[scheme])):
            values[name] = (value.get("secret") or value["env"]) if part.is_credential else value
    return values


def column_value(
    column: str,
    stored: Mapping[str, Any] | None,
    given: Mapping[str, Any],
    changed: Collection[str],
) -> Any:
    """Return what the fields say. A part that was not changed stays exactly as it was stored."""
    scheme = given.get(f"{column}_scheme", "")
    is_same_scheme = scheme == _scheme_of(column, stored)
    document: dict[str, Any] = {scheme: {}} if scheme else {}
    for name, part in PARTS[column].items():
        if scheme not in part.keys or not (value := given.get(name)):
            continue
        *above, last = key = part.keys[scheme]
        if is_same_scheme and name not in changed:
            value = _at(stored, key)
        elif part.is_credential:
            value = _reference(value)
        functools.reduce(lambda at, step: at.setdefault(step, {}), above, document)[last] = value
    return document or None


def credential_errors(
    column: str, given: Mapping[str, Any], changed: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Yield each credential's field that is wrong in a way that a policy's checks cannot tell."""
    scheme = given.get(f"{column}_scheme", "")
    for name, part in PARTS[column].items():
        if not (part.is_credential and scheme in part.keys and name in given):
            continue
        if not given[name] and name == f"{column}_credential" and scheme != "oauth_login":
            yield name, "Choose a credential."
        elif name in changed and _RANDOM_TEXT.search(given[name]) and not _is_stored(given[name]):
            # A published version keeps its text for good.
            yield name, "This looks like a secret. Store it under Credentials, and pick it here."


def field_paths(column: str, given: Mapping[str, Any]) -> dict[str, Key]:
    """Return the path of each field's key. A fault of the whole column goes to the first."""
    scheme = given.get(f"{column}_scheme", "")
    parts = {n: (column, *p.keys[scheme]) for n, p in PARTS[column].items() if scheme in p.keys}
    return {f"{column}_scheme": (column,), **parts}


def describe(column: str, stored: Mapping[str, Any] | None) -> str:
    """Say in one line what the column holds, for people who may not change it."""
    values = field_values(column, stored)
    if column not in AUTH_COLUMNS:
        return ", ".join(PARTS[column][name].label for name in values) or "Nothing special"
    if not values:
        return "None"
    if (scheme := values[f"{column}_scheme"]) == "oauth_login":
        is_shared = values.get(f"{column}_per") == "shared"
        return "One account for everybody" if is_shared else "Each user's own account"
    return f"{SCHEMES[scheme]}: {values[f'{column}_credential']}"


def _scheme_of(column: str, stored: Mapping[str, Any] | None) -> str:
    given = (scheme for scheme, value in (stored or {}).items() if value is not None)
    return next(given, "") if column in AUTH_COLUMNS else ""


def _at(document: Any, key: Key) -> Any:
    return functools.reduce(lambda at, step: (at or {}).get(step), key, document)


def _reference(name: str) -> dict[str, str]:
    is_variable = name.startswith(ENVIRONMENT_PREFIX) and not _is_stored(name)
    return {"env" if is_variable else "secret": name}


def _is_stored(name: str) -> bool:
    return Credential.objects.filter(name=name).exists()
