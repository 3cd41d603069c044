"""Define how a tool's arguments map onto an HTTP request."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from registry.policy import paths
from registry.policy.base import Spec
from registry.policy.faults import Fault, tried
from registry.policy.values import Text

# An argument in one of these could change who is asked, as whom, or for what.
RESERVED_HEADER = re.compile(
    r"(?i)(proxy-)?authorization|host|cookie|connection|upgrade|te|expect|transfer-encoding"
    r"|content-(length|type|encoding)|idempotency-key|(x-)?forwarded.*|x-(http-)?method.*"
    r"|x-(original|rewrite)-url"
)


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
    fields: dict[Text, Any] = {}

    @property
    def encoding(self) -> str:
        return self.body or ("none" if self.method in ("GET", "DELETE") else "json")

    def goes_in_query(self, argument: str) -> bool:
        placed = self.parameters.get(argument)
        return placed.location == "query" if placed else self.encoding == "none"

    def arguments_named(self) -> Iterator[tuple[str, str]]:
        """Yield each argument that this refers to, after the key that names it."""
        yield from (("path", name) for name in paths.placeholders(self.path))
        for key in ("parameters", "fields", "files"):
            yield from ((key, name) for name in getattr(self, key))
        for key in ("if_match", "body_argument"):
            yield from [(key, name)] if (name := getattr(self, key)) else []


def http_faults(http: HttpSpec) -> Iterator[Fault]:
    yield from tried(("path",), paths.check_template, http.path)
    for argument, parameter in http.parameters.items():
        name = parameter.name or argument
        if parameter.location != "query" and not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.A):
            yield Fault(("parameters", argument), f"This is not a valid {parameter.location} name.")
        elif parameter.location == "header" and RESERVED_HEADER.fullmatch(name.replace("_", "-")):
            yield Fault(("parameters", argument), f"An argument cannot set the header {name}.")
    if http.body == "text" and not http.body_argument:
        yield Fault(("body_argument",), "A text body needs the argument that holds it.")
