"""Tools, and the upstreams behind them."""

from typing import Any

from django.db import models

from plumbing.fields import JSONTextField, LinesField
from registry.models.base import NamedModel, choices
from registry.policy.spec import Auth, ToolSpec, UpstreamSpec
from registry.policy.values import OPERATIONS, RISKS

_ENV_PREFIX = "env:"


def _auth_document(reference: str) -> dict[str, Any]:
    if reference.startswith(_ENV_PREFIX):
        return {"bearer": {"env": reference.removeprefix(_ENV_PREFIX)}}
    return {"bearer": {"secret": reference}}


def _auth_reference(auth: Auth | None) -> str:
    if auth is None:
        return ""
    return auth.bearer.secret or f"{_ENV_PREFIX}{auth.bearer.env}"


class Upstream(NamedModel):
    """The service behind a set of tools."""

    spec = UpstreamSpec

    kind = models.CharField(max_length=20, choices=[("http", "HTTP API")], default="http")
    description = models.TextField(blank=True, help_text="For staff. Models never see it.")
    url = models.CharField(
        "URL",
        max_length=2000,
        help_text="Every tool's path is added to this address, such as https://billing.internal/v2.",
    )
    auth_bearer = models.CharField(
        "bearer token",
        max_length=250,
        blank=True,
        help_text="The name of a stored credential, or env:CALLWARDEN_SECRET_NAME for a variable "
        "in the worker's environment. Never the token itself.",
    )
    read_auth_bearer = models.CharField(
        "bearer token for reads",
        max_length=250,
        blank=True,
        help_text="A weaker credential for read tools, given the same way. Optional.",
    )

    def document(self) -> dict[str, Any]:
        references = {"auth": self.auth_bearer, "read_auth": self.read_auth_bearer}
        auths = {key: _auth_document(value) for key, value in references.items() if value}
        return super().document() | auths

    def store(self, spec: UpstreamSpec) -> None:
        self.auth_bearer = _auth_reference(spec.auth)
        self.read_auth_bearer = _auth_reference(spec.read_auth)
        super().store(spec)


def _no_arguments() -> dict[str, Any]:
    return {"type": "object", "properties": {}, "required": []}


class Tool(NamedModel):
    """A contract that a model can call."""

    spec = ToolSpec

    description = models.TextField(
        blank=True,
        help_text="The model reads this. Say what the tool does, and when not to use it.",
    )
    upstream = models.ForeignKey(Upstream, on_delete=models.PROTECT, related_name="tools")
    http_method = models.CharField(
        "method",
        max_length=10,
        choices=[(method, method) for method in ("GET", "POST", "PUT", "PATCH", "DELETE")],
        default="GET",
    )
    http_path = models.CharField(
        "path",
        max_length=2000,
        help_text="Such as /orders/{order_id}. Other arguments go in the JSON body, or in the "
        "query for GET and DELETE.",
    )
    input_schema = JSONTextField(
        default=_no_arguments, help_text="A JSON Schema. A call that does not fit is refused."
    )
    output_schema = JSONTextField(
        null=True, blank=True, help_text="Optional. A result that does not fit is withheld."
    )
    operation = models.CharField(
        max_length=10,
        choices=choices(*OPERATIONS),
        help_text="Choose Read only if a call changes nothing and can safely be repeated.",
    )
    scope = models.CharField(
        max_length=200,
        blank=True,
        help_text="A task needs operation:scope to call this tool. Blank: the upstream's name.",
    )
    risk = models.CharField(
        max_length=10,
        choices=choices(*RISKS),
        blank=True,
        help_text="High and critical calls always wait for a person, who must give a reason to "
        "approve a critical one. Blank: low for a read, otherwise high.",
    )
    route = models.ForeignKey(
        "registry.Route",
        on_delete=models.PROTECT,
        null=True,
        blank=True,
        help_text="Who decides when this tool is held. Blank: any one reviewer, within a day.",
    )
    timeout_s = models.FloatField(
        "timeout", default=5, help_text="In seconds, from when the tool is called."
    )
    max_result_chars = models.PositiveIntegerField(
        "result limit", default=2000, help_text="In characters. A longer result is cut."
    )
    cost = models.CharField(
        max_length=32, default="0", help_text="Per call, in the unit that your budgets use."
    )
    idempotent = models.BooleanField(
        default=False, help_text="Sending the same call twice has the effect of sending it once."
    )
    secret_arguments = LinesField(
        default=list, blank=True, help_text="One per line. Stored encrypted and never shown."
    )
    unknown_arguments = models.CharField(
        max_length=10,
        choices=choices("reject", "allow"),
        default="reject",
        help_text="What to do with a top-level argument that the schema does not declare.",
    )
    returns_untrusted = models.BooleanField(
        "returns untrusted content",
        default=False,
        help_text="Results hold text from outsiders, such as web pages or e-mail. A task that "
        "gets one is untrusted from then on.",
    )

    def document(self) -> dict[str, Any]:
        return super().document() | {"http": {"method": self.http_method, "path": self.http_path}}

    def store(self, spec: ToolSpec) -> None:
        self.http_method, self.http_path = spec.http.method, spec.http.path
        super().store(spec)
