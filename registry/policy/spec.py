"""Define the policy's shape, which is the same for a policy file, the draft and a stored version.

Stored versions must load in every later release, so checks that may tighten over time belong in
`checks`, which runs only on the way in.
"""

import shlex
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from plumbing.text import listing
from registry.policy.auth import Auth, TlsSpec
from registry.policy.base import Named, Spec
from registry.policy.bindings import (
    McpSpec,
    PythonSpec,
    SessionScope,
    SqlSpec,
    UpstreamKind,
    WebhookSpec,
)
from registry.policy.http_binding import Endpoint, HttpSpec
from registry.policy.presets import PRESETS
from registry.policy.values import (
    Amount,
    Count,
    ErrorMode,
    Mode,
    Name,
    NamePattern,
    Operation,
    PositiveCount,
    Rate,
    Risk,
    ScopePattern,
    Seconds,
    Text,
)

DAY_S = 86_400


class UpstreamSpec(Named):
    kind: UpstreamKind = "http"
    description: Text = ""
    url: Text = ""
    urls: Annotated[list[Text], Field(max_length=500)] = []
    command: list[Text] = []
    auth: Auth | None = None
    read_auth: Auth | None = None
    tls: TlsSpec | None = None
    sessions: SessionScope = "user"
    failure_when: Annotated[Text, Field(max_length=4000)] = ""
    max_concurrency: PositiveCount | None = None
    calls_per_second: Rate | None = None

    @property
    def address(self) -> str:
        return self.url or shlex.join(self.urls or self.command)

    @property
    def access(self) -> dict[str, Any]:
        """Return the part that only an admin may set."""
        keys = {"kind", "url", "urls", "command", "auth", "read_auth", "tls"}
        return self.model_dump(include=keys)

    def credential_url(self, auth: Auth) -> str:
        """Return where the secret goes. A stored one must have been entered for that origin."""
        return auth.oauth.token_url if auth.oauth else self.url or self.urls[0]


class Backoff(Spec):
    strategy: Literal["exponential"] = "exponential"
    initial_ms: Annotated[PositiveCount, Field(le=60_000)] = 200


class DependencySpec(Spec):
    tool: Name
    required_fields: list[Text] = []


class BatchSpec(Spec):
    max_items: Annotated[PositiveCount, Field(le=500)] = 50
    # An endpoint that takes all the items at once, under `items_key` or, if that is blank, bare.
    http: Endpoint | None = None
    items_key: Text = "items"
    # Where its reply has a result for each item, if that is not a bare array.
    results_key: Text = ""


class OrchestrationSpec(Spec):
    mode: Mode | None = None
    error_mode: ErrorMode | None = None
    max_concurrency: PositiveCount | None = None
    backoff: Backoff = Backoff()
    depends_on: list[DependencySpec] = []
    batch: BatchSpec | None = None


class PreviewSpec(Spec):
    tool: Name
    # Each argument of that read tool, and the argument of this call that gives its value.
    arguments: dict[Text, Text] = {}
    watch: list[Text] = []


class ToolSpec(Named):
    description: Text = ""
    upstream: Name
    http: HttpSpec | None = None
    mcp: McpSpec | None = None
    sql: SqlSpec | None = None
    python: PythonSpec | None = None
    webhook: WebhookSpec | None = None
    input_schema: dict[str, Any]
    output_schema: dict[str, Any] | None = None
    operation: Operation
    scope: Name | None = None
    risk: Risk | None = None
    route: Name | None = None
    summary: Annotated[Text, Field(max_length=300)] = ""
    preview: PreviewSpec | None = None
    timeout_s: Seconds | None = None
    sla_s: Seconds | None = None
    max_result_chars: Annotated[int, Field(ge=1, le=200_000)] = 2000
    cost: Amount = Decimal(0)
    idempotent: bool = False
    resend_window_s: Annotated[Count, Field(le=DAY_S)] = 60
    errors_have_no_effect: bool = False
    cache_ttl_s: Annotated[Count, Field(le=DAY_S)] = 0
    secret_arguments: list[Text] = []
    unknown_arguments: Literal["reject", "allow"] = "reject"
    reads_private: bool = False
    returns_untrusted: bool = False
    sends_external: bool = False
    mask_secrets: bool = True
    mask_personal_data: bool = False
    filter_instructions: bool = True
    enclose_results: bool = True
    orchestration: OrchestrationSpec = Field(OrchestrationSpec(), alias="x-orchestration")


class GrantSpec(Spec):
    role: NamePattern
    scopes: list[ScopePattern]


class TotalSpec(Spec):
    tool: Name
    argument: Text
    max: Amount


class BudgetSpec(Spec):
    calls: Count = 50
    read: Count | None = None
    write: Count | None = None
    execute: Count | None = None
    admin: Count | None = None
    per_tool: dict[Name, Count] = {}
    cost: Amount | None = None
    totals: list[TotalSpec] = []
    hold_writes: bool = False
    max_repeats: PositiveCount = 3
    max_refusals: PositiveCount = 25

    @model_validator(mode="before")
    @classmethod
    def _expand_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "preset" not in data:
            return data
        limits = dict(data)
        preset = limits.pop("preset")
        if not isinstance(preset, str) or preset not in PRESETS:
            raise ValueError(f"Unknown preset. Choose from {listing(PRESETS)}.")
        return PRESETS[preset] | limits


class TaskTypeSpec(Named):
    description: Text = ""
    permissions: list[GrantSpec] = []
    budget: BudgetSpec = BudgetSpec()
    on_untrusted: Literal["deny", "require_approval"] = "deny"
    always_untrusted: bool = False
    max_tools: PositiveCount | None = None
    idle_close_s: Annotated[PositiveCount, Field(le=365 * DAY_S)] = DAY_S


class RuleSpec(Named):
    tools: Annotated[list[NamePattern], Field(min_length=1)] = ["*"]
    when: Annotated[Text, Field(max_length=4000)] = "true"
    effect: Literal["deny", "require_approval"]
    route: Name | None = None
    message: Text = ""
    shadow: bool = False


class RouteSpec(Named):
    group: Name | None = None
    quorum: Annotated[int, Field(ge=1, le=20)] = 1
    expires_s: Annotated[PositiveCount, Field(le=90 * DAY_S)] = DAY_S
    escalate_after_s: PositiveCount | None = None
    escalate_to: Name | None = None
    notify: list[Name] = []


class AgentSpec(Named):
    description: Text = ""
    task_types: list[Name] = []
    roles: list[NamePattern] = ["*"]
    calls_per_minute: Count | None = None
    tasks_per_day: Count | None = None
    writes_per_day: Count | None = 1000
    mcp_window_s: Annotated[PositiveCount, Field(le=30 * DAY_S)] = 3600


class GovernanceSpec(Spec):
    four_eyes: bool = False


class PolicySpec(Spec):
    version: Literal[1] = 1
    governance: GovernanceSpec = GovernanceSpec()
    upstreams: list[UpstreamSpec] = []
    routes: list[RouteSpec] = []
    tools: list[ToolSpec] = []
    task_types: list[TaskTypeSpec] = []
    rules: list[RuleSpec] = []
    agents: list[AgentSpec] = []

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_sections(cls, data: Any) -> Any:
        """Drop a heading with nothing under it, which YAML reads as null."""
        if not isinstance(data, dict):
            return data
        return {
            k: v for k, v in data.items() if v is not None or k not in (*SECTIONS, "governance")
        }

    def document(self) -> dict[str, Any]:
        return {"version": self.version, **super().document()}


# In this order, each section refers only to those before it.
SECTIONS: dict[str, type[Named]] = {
    "upstreams": UpstreamSpec,
    "routes": RouteSpec,
    "tools": ToolSpec,
    "task_types": TaskTypeSpec,
    "rules": RuleSpec,
    "agents": AgentSpec,
}
