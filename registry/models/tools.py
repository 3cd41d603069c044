"""Tools, and the upstreams behind them."""

from typing import Any, get_args

from django.db import models

from plumbing.fields import JSONTextField, LinesField
from registry.models.base import DraftModel, NamedModel, choices
from registry.policy.spec import Auth, DependencySpec, ToolSpec, UpstreamSpec
from registry.policy.values import OPERATIONS, RISKS, ErrorMode, Mode

_ENV_PREFIX = "env:"
_CONTRACT = "x-orchestration"
_METHODS = [(method, method) for method in ("GET", "POST", "PUT", "PATCH", "DELETE")]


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
    nested = {"auth_bearer": ("auth",), "read_auth_bearer": ("read_auth",)}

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
    max_concurrency = models.PositiveIntegerField(
        "calls at once", null=True, blank=True, help_text="Over all callers. Blank: no limit."
    )
    calls_per_second = models.FloatField(
        null=True, blank=True, help_text="Over all callers. Blank: no limit."
    )

    def document(self) -> dict[str, Any]:
        references = {"auth": self.auth_bearer, "read_auth": self.read_auth_bearer}
        auths = {key: _auth_document(value) for key, value in references.items() if value}
        return super().document() | auths

    def assign(self, spec: UpstreamSpec) -> None:
        super().assign(spec)
        self.auth_bearer = _auth_reference(spec.auth)
        self.read_auth_bearer = _auth_reference(spec.read_auth)


def _no_arguments() -> dict[str, Any]:
    return {"type": "object", "properties": {}, "required": []}


class Tool(NamedModel):
    """A contract that a model can call."""

    spec = ToolSpec
    nested = {
        "http_method": ("http", "method"),
        "http_path": ("http", "path"),
        "http_if_match": ("http", "if_match"),
        "mode": (_CONTRACT, "mode"),
        "error_mode": (_CONTRACT, "error_mode"),
        "max_concurrency": (_CONTRACT, "max_concurrency"),
        "backoff_ms": (_CONTRACT, "backoff", "initial_ms"),
        "batch_max_items": (_CONTRACT, "batch", "max_items"),
        "batch_method": (_CONTRACT, "batch", "http", "method"),
        "batch_path": (_CONTRACT, "batch", "http", "path"),
        "batch_items_key": (_CONTRACT, "batch", "items_key"),
    }

    description = models.TextField(
        blank=True,
        help_text="The model reads this. Say what the tool does, and when not to use it.",
    )
    upstream = models.ForeignKey(Upstream, on_delete=models.PROTECT, related_name="tools")
    http_method = models.CharField(
        "method",
        max_length=10,
        choices=_METHODS,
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

    http_if_match = models.CharField(
        "If-Match argument",
        max_length=200,
        blank=True,
        help_text="An argument that is sent as this header, so that stale data is turned down.",
    )
    cache_ttl_s = models.PositiveIntegerField(
        "cache for", default=0, help_text="In seconds. For reads, per agent and user."
    )
    mode = models.CharField(
        max_length=20,
        choices=choices(*get_args(Mode)),
        blank=True,
        help_text="Blank: parallel safe for a read, otherwise sequential only.",
    )
    error_mode = models.CharField(
        max_length=20,
        choices=choices(*get_args(ErrorMode)),
        blank=True,
        help_text="Fail fast stops the turn's other fail-fast calls. Blank: partial success for "
        "a read, otherwise fail fast.",
    )
    max_concurrency = models.PositiveIntegerField(
        "calls at once", null=True, blank=True, help_text="Per task. Blank: no limit."
    )
    backoff_ms = models.PositiveIntegerField(
        "first retry after", default=200, help_text="In milliseconds. Each further wait doubles."
    )
    batch_max_items = models.PositiveIntegerField(
        "items in a batch",
        null=True,
        blank=True,
        help_text="Also offers this tool as NAME_batch. Blank: no batches.",
    )
    batch_method = models.CharField(max_length=10, choices=_METHODS, blank=True)
    batch_path = models.CharField(
        max_length=2000,
        blank=True,
        help_text="An endpoint that takes all the items at once. Blank: a request for each.",
    )
    batch_items_key = models.CharField(
        max_length=200,
        blank=True,
        default="items",
        help_text="The key that holds them in its body. Blank: a bare array.",
    )

    def document(self) -> dict[str, Any]:
        document = super().document()
        contract = document.setdefault(_CONTRACT, {})
        contract["depends_on"] = [row.document() for row in self.related("dependencies")]
        batch = contract.pop("batch", {}) | {"items_key": self.batch_items_key}
        if self.batch_max_items is not None:
            contract["batch"] = batch
        return document

    def link(self, spec: ToolSpec) -> None:
        self.replace_related("dependencies", spec.orchestration.depends_on)


class Dependency(DraftModel):
    """A tool that must have succeeded in a task before another may run."""

    spec = DependencySpec

    dependent = models.ForeignKey(Tool, on_delete=models.CASCADE, related_name="dependencies")
    tool = models.ForeignKey(
        Tool, on_delete=models.RESTRICT, related_name="+", verbose_name="runs after"
    )
    required_fields = LinesField(
        default=list,
        blank=True,
        help_text="One per line. Each must be in that tool's result, with the value that the "
        "argument of the same name has.",
    )

    class Meta:
        ordering = ["pk"]
        verbose_name_plural = "dependencies"

    def __str__(self) -> str:
        return self.tool.name
