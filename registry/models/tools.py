"""Define tools, and what they depend on."""

import functools
from typing import Any, get_args

from django.db import models

from plumbing.fields import JSONTextField, LinesField
from registry.models.base import DraftModel, NamedModel, choices
from registry.models.upstreams import Upstream
from registry.policy.bindings import BINDING_KEYS, McpMethod
from registry.policy.defaults import with_defaults
from registry.policy.faults import parse
from registry.policy.spec import DependencySpec, ToolDefaults, ToolSpec
from registry.policy.tool_settings import (
    BUILT_IN,
    Key,
    is_built_in,
    settings_in,
    with_settings,
    without_settings,
)
from registry.policy.values import OPERATIONS, RISKS, ErrorMode, Mode

_CONTRACT = "x-orchestration"
_METHODS = [(method, method) for method in ("GET", "POST", "PUT", "PATCH", "DELETE")]


def _no_arguments() -> dict[str, Any]:
    return {"type": "object", "properties": {}, "required": []}


class Tool(NamedModel):
    """A tool is a contract that a model can call."""

    spec = ToolSpec
    nested = {
        "http_method": ("http", "method"),
        "http_path": ("http", "path"),
        "http_if_match": ("http", "if_match"),
        "http_parameters": ("http", "parameters"),
        "http_body": ("http", "body"),
        "http_body_argument": ("http", "body_argument"),
        "http_content_type": ("http", "content_type"),
        "http_files": ("http", "files"),
        "http_fields": ("http", "fields"),
        "mcp_method": ("mcp", "method"),
        "mcp_title": ("mcp", "title"),
        "mcp_annotations": ("mcp", "annotations"),
        "mcp_name": ("mcp", "name"),
        "mcp_pin": ("mcp", "pin"),
        "sql_statement": ("sql", "statement"),
        "sql_max_rows": ("sql", "max_rows"),
        "python_function": ("python", "function"),
        "webhook_event": ("webhook", "event"),
        "preview_arguments": ("preview", "arguments"),
        "preview_watch": ("preview", "watch"),
        "preview_tool": ("preview", "tool"),
        "mode": (_CONTRACT, "mode"),
        "error_mode": (_CONTRACT, "error_mode"),
        "max_concurrency": (_CONTRACT, "max_concurrency"),
        "backoff_ms": (_CONTRACT, "backoff", "initial_ms"),
        "batch_max_items": (_CONTRACT, "batch", "max_items"),
        "batch_method": (_CONTRACT, "batch", "http", "method"),
        "batch_path": (_CONTRACT, "batch", "http", "path"),
        "batch_items_key": (_CONTRACT, "batch", "items_key"),
        "batch_results_key": (_CONTRACT, "batch", "results_key"),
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
        blank=True,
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
        "approve a critical one. Default: low for a read, otherwise high.",
    )
    route = models.ForeignKey(
        "registry.Route",
        on_delete=models.PROTECT,
        null=True,
        blank=True,
        help_text="Who decides when this tool is held. None: any one reviewer, within a day.",
    )
    summary = models.CharField(
        max_length=300,
        blank=True,
        help_text="A plain sentence, such as Refund {amount:.2f} on order {order_id}.",
    )
    preview_tool = models.CharField(
        max_length=200,
        blank=True,
        help_text="A read tool that shows the call's target to reviewers, rules and limits.",
    )
    preview_arguments = JSONTextField(
        default=dict,
        blank=True,
        help_text="Each of its arguments gets its value from one of this call's.",
    )
    preview_watch = LinesField(
        "watched fields",
        default=list,
        blank=True,
        help_text="If one changes before the call is sent, it is held again. "
        "End one in ? if it may be absent.",
    )
    timeout_s = models.FloatField(
        "timeout",
        null=True,
        blank=True,
        help_text="From when the tool is called. Blank: 5 seconds, or 30 for SQL.",
    )
    sla_s = models.FloatField(
        "latency target",
        null=True,
        blank=True,
        help_text="For 95% of its calls. Blank: the timeout.",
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
    resend_window_s = models.PositiveIntegerField(
        "resend window",
        default=60,
        db_default=60,
        help_text="For this long, the same write without an id is taken for a resend "
        "and is not sent. Use 0 for a tool that is meant to be repeated, such as a key press.",
    )
    errors_have_no_effect = models.BooleanField(
        default=False,
        db_default=False,
        help_text="Tick only if this MCP tool changes nothing whenever it reports an error. "
        "Otherwise a person must approve a second try.",
    )
    fixed_arguments = JSONTextField(
        default=dict,
        db_default=models.Value("{}", models.TextField()),
        blank=True,
        help_text='Values that the model is not offered and cannot set: {"sender": "desk"}. Only '
        'an admin can name a credential, as in {"token": {"secret": "NAME"}}.',
    )
    secret_arguments = LinesField(
        default=list, blank=True, help_text="Stored encrypted and never shown."
    )
    grounded_arguments = LinesField(
        default=list,
        db_default=models.Value("[]", models.TextField()),
        blank=True,
        help_text="Name every argument that says where a call goes, such as its recipients. A "
        "task that has seen untrusted content may then still make the call, if their values came "
        "from its goal, its attributes or a result from before.",
    )
    unknown_arguments = models.CharField(
        max_length=10,
        choices=choices("reject", "allow"),
        default="reject",
        help_text="What to do with a top-level argument that the schema does not declare.",
    )
    reads_private = models.BooleanField(
        "reads private data",
        default=False,
        help_text="Results hold data that must not leave, such as customer records.",
    )
    sends_external = models.BooleanField(
        "sends outside",
        default=False,
        help_text="Arguments reach outsiders, as with e-mail or fetching a URL. It is held once a "
        "task has had both private data and untrusted content.",
    )
    mask_secrets = models.BooleanField(
        default=True,
        db_default=True,
        help_text="Masks text that has the shape of a credential in results. The upstream's own "
        "credential and secret arguments are masked regardless.",
    )
    enclose_results = models.BooleanField(
        default=True,
        db_default=True,
        help_text="Wraps a result's text in tags that mark it as data for the model.",
    )
    mask_personal_data = models.BooleanField(
        default=False, help_text="Masks e-mail addresses, phone and card numbers in results."
    )
    filter_instructions = models.BooleanField(
        default=True, help_text="Removes text that reads like an order to the model from results."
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
    http_parameters = JSONTextField(
        "parameters",
        default=dict,
        blank=True,
        help_text='Arguments that go elsewhere, such as {"page": {"in": "query"}}.',
    )
    http_body = models.CharField(
        "body",
        max_length=10,
        blank=True,
        choices=choices("json", "form", "multipart", "text", "none"),
        help_text="Default: JSON, or none for GET and DELETE.",
    )
    http_body_argument = models.CharField(
        "body argument",
        max_length=200,
        blank=True,
        help_text="One argument that is the whole body.",
    )
    http_content_type = models.CharField("content type", max_length=200, blank=True)
    http_files = LinesField(
        "file arguments", default=list, blank=True, help_text="For a multipart body."
    )
    http_fields = JSONTextField(
        "fields",
        default=dict,
        db_default=models.Value("{}", models.TextField()),
        blank=True,
        help_text="How each field of a form or multipart body is written.",
    )
    mcp_method = models.CharField(
        "method",
        max_length=30,
        choices=[(method, method) for method in get_args(McpMethod)],
        default="tools/call",
        db_default="tools/call",
        blank=True,
        help_text="The others offer the server's resources.",
    )
    mcp_title = models.TextField("title", blank=True, db_default="", help_text="MCP hosts show it.")
    mcp_annotations = JSONTextField(
        "annotations",
        default=dict,
        db_default=models.Value("{}", models.TextField()),
        blank=True,
        help_text="The server's hints, such as destructiveHint. They are passed on to MCP hosts, "
        "and decide nothing here.",
    )
    mcp_name = models.CharField(
        "name on the server", max_length=200, blank=True, help_text="Blank: the same as here."
    )
    mcp_pin = models.CharField(
        "pin",
        max_length=64,
        blank=True,
        help_text="Set by importing. Calls are refused while the server's definition differs.",
    )
    sql_statement = models.TextField(
        "statement", blank=True, help_text="One statement, with arguments written as %(name)s."
    )
    sql_max_rows = models.PositiveIntegerField("row limit", default=100)
    python_function = models.CharField(
        "function", max_length=200, blank=True, help_text="A name under callwarden.tools."
    )
    webhook_event = models.CharField(
        "event type", max_length=200, blank=True, help_text="Blank: the tool's name."
    )
    # What the last import said. A value that differs from it was set by staff.
    imported = JSONTextField(null=True, editable=False)
    # The settings that the tool gives although their value is the built-in one. A column cannot
    # show that, and they must not follow the upstream's defaults.
    kept_settings = JSONTextField(
        default=list, db_default=models.Value("[]", models.TextField()), editable=False
    )
    cache_ttl_s = models.PositiveIntegerField(
        "cache for", default=0, help_text="Per agent and user. 0: not at all."
    )
    mode = models.CharField(
        max_length=20,
        choices=choices(*get_args(Mode)),
        blank=True,
        help_text="Default: parallel safe for a read, otherwise sequential only.",
    )
    error_mode = models.CharField(
        max_length=20,
        choices=choices(*get_args(ErrorMode)),
        blank=True,
        help_text="Fail fast stops the turn's other fail-fast calls. Default: partial success for "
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
    batch_results_key = models.CharField(
        max_length=200,
        blank=True,
        help_text="The key of its reply that has a result for each item.",
    )

    @classmethod
    @functools.cache
    def setting_columns(cls) -> dict[Key, str]:
        """Return the name of the column for each setting that an upstream's defaults can give."""
        return {key: field.name for key, field in cls.columns().items() if key in BUILT_IN}

    def document(self) -> dict[str, Any]:
        document = super().document()
        values, columns = BUILT_IN | settings_in(document), self.setting_columns()
        given = {
            key: values[key]
            for key, column in columns.items()
            if column in self.kept_settings or not is_built_in(key, values[key])
        }
        document = with_settings(without_settings(document, list(columns)), given)
        # The form has the fields of every kind of upstream. Those of the others do not count.
        wanted = BINDING_KEYS[self.upstream.kind] if hasattr(self, "upstream") else None
        for key in set(BINDING_KEYS.values()) - {wanted}:
            document.pop(key, None)
        if not self.preview_tool:
            document.pop("preview", None)
        contract = document.setdefault(_CONTRACT, {})
        contract["depends_on"] = [row.document() for row in self.related("dependencies")]
        batch = contract.pop("batch", {}) | {"items_key": self.batch_items_key}
        if self.batch_max_items is not None:
            contract["batch"] = batch
        return document

    def defaults(self) -> ToolDefaults:
        return parse(ToolDefaults, (hasattr(self, "upstream") and self.upstream.defaults) or {})

    def in_effect(self) -> ToolSpec:
        return with_defaults(super().in_effect(), self.defaults())

    def contents(self) -> Any:
        # Its form shows the values that it takes from the defaults.
        return [super().contents(), self.upstream.defaults]

    def assign(self, spec: ToolSpec) -> None:
        super().assign(spec)
        self.kept_settings = [
            self.setting_columns()[key]
            for key, value in spec.given().items()
            if is_built_in(key, value)
        ]
        http = spec.http.document() if spec.http else {}
        self.http_parameters, self.http_fields = http.get("parameters", {}), http.get("fields", {})

    def link(self, spec: ToolSpec) -> None:
        self.replace_related("dependencies", spec.orchestration.depends_on)


class Dependency(DraftModel):
    """A dependency names a tool that must have succeeded in a task before another may run."""

    spec = DependencySpec

    dependent = models.ForeignKey(Tool, on_delete=models.CASCADE, related_name="dependencies")
    tool = models.ForeignKey(
        Tool, on_delete=models.RESTRICT, related_name="+", verbose_name="runs after"
    )
    required_fields = LinesField(
        default=list,
        blank=True,
        help_text="Each must be in that tool's result, with the value that the "
        "argument of the same name has.",
    )

    class Meta:
        ordering = ["pk"]
        verbose_name_plural = "dependencies"

    def __str__(self) -> str:
        return self.tool.name


class Drift(models.Model):
    """This marks a pinned tool that its MCP server now describes differently.

    Calls to it are refused.
    """

    tool = models.TextField()
    pin = models.TextField()
    # Null if the server no longer lists the tool.
    definition = JSONTextField(null=True)
    noticed_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        default_permissions = []
        ordering = ["tool"]
        unique_together = [("tool", "pin")]

    def __str__(self) -> str:
        return self.tool
