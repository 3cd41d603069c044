"""Define how Callwarden proves its identity to an upstream."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from plumbing.http import pem
from registry.policy.base import Spec
from registry.policy.values import Name, Text

HeaderName = Annotated[str, Field(pattern=r"^[A-Za-z0-9!#$%&'*+.^_`|~-]{1,100}$")]


class CredentialRef(Spec):
    env: Annotated[str, Field(pattern=r"^CALLWARDEN_SECRET_[A-Za-z0-9_]+$")] | None = None
    secret: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.env is None) == (self.secret is None):
            raise ValueError("Give either env or secret.")
        return self


def _without_a_key(text: str) -> str:
    if pem.holds_private_key(text):
        raise ValueError(
            "This holds a private key, which a policy never does. Store the key as a credential, "
            "and name it in client_key."
        )
    return text


# This is the text itself and never a path, so that a policy cannot make us read a file.
Certificates = Annotated[Text, Field(max_length=500_000), AfterValidator(_without_a_key)]


class TlsSpec(Spec):
    ca: Certificates = ""
    client_certificate: Certificates = ""
    client_key: CredentialRef | None = None

    @model_validator(mode="after")
    def _a_pair(self) -> Self:
        if bool(self.client_certificate) != bool(self.client_key):
            raise ValueError("Give client_certificate and client_key together.")
        return self


class BasicAuth(Spec):
    username: Text
    password: CredentialRef


class HeaderAuth(Spec):
    name: HeaderName
    value: CredentialRef


class OAuthClient(Spec):
    token_url: Text
    client_id: Text
    client_secret: CredentialRef
    scope: Text = ""
    # Issuers name the API that a token is for by one of these. RFC 8707 defines the second.
    audience: Text = ""
    resource: Text = ""
    # Where the token endpoint wants the client's id and secret.
    send_in: Literal["header", "body"] = "header"
    # For a token endpoint that needs other settings than its upstream.
    tls: TlsSpec | None = None


class OAuthLogin(Spec):
    """A person signs in at the upstream. What is left out is read from the upstream's metadata."""

    per: Literal["user", "shared"] = "user"
    client_id: Text = ""
    client_secret: CredentialRef | None = None
    scope: Text = ""
    authorization_url: Text = ""
    token_url: Text = ""
    resource: Text = ""
    send_in: Literal["header", "body"] | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if bool(self.authorization_url) != bool(self.token_url):
            raise ValueError("Give authorization_url and token_url together, or neither.")
        if (self.client_secret or self.token_url) and not self.client_id:
            raise ValueError("Give the client_id that you registered there too.")
        return self


class Auth(Spec):
    bearer: CredentialRef | None = None
    basic: BasicAuth | None = None
    header: HeaderAuth | None = None
    oauth: OAuthClient | None = None
    oauth_login: OAuthLogin | None = None
    password: CredentialRef | None = None
    signing: CredentialRef | None = None

    @model_validator(mode="after")
    def _one_scheme(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(f"Give one of {', '.join(type(self).model_fields)}.")
        return self

    @property
    def scheme(self) -> str:
        return next(name for name, value in self if value is not None)

    @property
    def uses_tokens(self) -> bool:
        return bool(self.oauth or self.oauth_login)

    @property
    def is_per_user(self) -> bool:
        return bool(self.oauth_login and self.oauth_login.per == "user")

    @property
    def stored_name(self) -> str:
        return (self.credential and self.credential.secret) or ""

    @property
    def credential(self) -> CredentialRef | None:
        """Return the secret that the scheme names. Only `oauth_login` can do without one."""
        given = getattr(self, self.scheme)
        parts = [given] if isinstance(given, CredentialRef) else [value for _, value in given]
        return next((part for part in parts if isinstance(part, CredentialRef)), None)
