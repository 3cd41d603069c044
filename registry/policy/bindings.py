"""Define how an upstream is reached, and how a tool maps onto it, for each kind of upstream."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from registry.policy.base import Spec
from registry.policy.values import Name, PositiveCount, Text

UpstreamKind = Literal["http", "mcp", "postgres", "python", "webhook"]
# The key under which a tool says how it maps onto an upstream of each kind.
BINDING_KEYS = {
    "http": "http",
    "mcp": "mcp",
    "postgres": "sql",
    "python": "python",
    "webhook": "webhook",
}
HeaderName = Annotated[str, Field(pattern=r"^[A-Za-z0-9!#$%&'*+.^_`|~-]{1,100}$")]


class CredentialRef(Spec):
    env: Annotated[str, Field(pattern=r"^CALLWARDEN_SECRET_[A-Za-z0-9_]+$")] | None = None
    secret: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.env is None) == (self.secret is None):
            raise ValueError("Give either env or secret.")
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
    # Where the token endpoint wants the client's id and secret.
    send_in: Literal["header", "body"] = "header"


class Auth(Spec):
    bearer: CredentialRef | None = None
    basic: BasicAuth | None = None
    header: HeaderAuth | None = None
    oauth: OAuthClient | None = None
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
    def credential(self) -> CredentialRef:
        given = getattr(self, self.scheme)
        parts = [given] if isinstance(given, CredentialRef) else [value for _, value in given]
        return next(part for part in parts if isinstance(part, CredentialRef))


class Endpoint(Spec):
    method: Literal["GET", "POST", "PUT", "PATCH", "DELETE"]
    path: Text


class ParameterSpec(Spec):
    location: Literal["query", "header", "cookie"] = Field(alias="in")
    name: Text | None = None
    style: Literal["repeat", "comma", "space", "pipe", "spread", "deep", "json"] = "repeat"


class HttpSpec(Endpoint):
    if_match: Text | None = None
    parameters: dict[Text, ParameterSpec] = {}
    # For the arguments that go nowhere else. By default JSON, or the query for GET and DELETE.
    body: Literal["json", "form", "multipart", "text", "none"] | None = None
    body_argument: Text | None = None
    content_type: Annotated[str, Field(pattern=r"^[ -~]{1,200}$")] | None = None
    files: list[Text] = []

    @property
    def encoding(self) -> str:
        return self.body or ("none" if self.method in ("GET", "DELETE") else "json")

    def goes_in_query(self, argument: str) -> bool:
        placed = self.parameters.get(argument)
        return placed.location == "query" if placed else self.encoding == "none"


class McpSpec(Spec):
    name: Text | None = None
    # A digest of the definition that was approved.
    pin: Text | None = None


class SqlSpec(Spec):
    statement: Text
    max_rows: Annotated[PositiveCount, Field(le=10_000)] = 100


class PythonSpec(Spec):
    function: Text


class WebhookSpec(Spec):
    event: Text | None = None
