"""Define the policy's shape, which is the same for a policy file, the draft and a stored version.

Stored versions must load in every later release, so checks that may tighten over time belong in
`checks`, which runs only on the way in.
"""

import shlex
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
from registry.policy.cases import PolicyTestSpec
from registry.policy.http_binding import Endpoint, HttpSpec
from registry.policy.presets import PRESETS
from registry.policy.tool_settings import OrchestrationSettings, ToolSettings
from registry.policy.values import (
    Amount,
    Count,
    Name,
    NamePattern,
    Operation,
    PositiveCount,
    Rate,
    ScopePattern,
    Text,
)

DAY_S = 86_400


class OrchestrationDefaults(OrchestrationSettings):
    @classmethod
    def why_not(cls, key: str) -> str:
        return _not_a_default(key, OrchestrationSpec) or super().why_not(key)


class ToolDefaults(ToolSettings):
    """These settings hold for an upstream's tools that leave them out."""

    orchestration: OrchestrationDefaults = Field(OrchestrationDefaults(), alias="x-orchestration")

    @classmethod
    def why_not(cls, key: str) -> str:
        return _not_a_default(key, ToolSpec) or super().why_not(key)


def _not_a_default(key: str, of: type[Spec]) -> str:
    known = (field.alias or name for name, field in of.model_fields.items())
    return f'"{key}" cannot be a default. Give it on each tool.' if key in known else ""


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
    defaults: ToolDefaults = ToolDefaults()

    def document(self) -> dict[str, Any]:
        document = super().document() | {"defaults": self.defaults.document()}
        return {key: value for key, value in document.items() if value or key != "defaults"}

    @property
    def address(self) -> str:
        return self.url or shlex.join(self.urls or self.command)

    @property
    def destinations(self) -> list[str]:
        """Return the URLs that a call's arguments go to. A command or a function has none."""
        return [self.url] if self.url else self.urls

    @property
    def access(self) -> dict[str, Any]:
        """Return the part that only an admin may set."""
        keys = {"kind", "url", "urls", "command", "auth", "read_auth", "tls"}
        return self.model_dump(include=keys)

    def credential_url(self, auth: Auth) -> str:
        """Return where the secret goes. A stored one must have been entered for that origin.

        It is blank where only the upstream's metadata will tell.
        """
        if auth.oauth_login:
            return auth.oauth_login.token_url
        return auth.oauth.token_url if auth.oauth else self.url or self.urls[0]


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


class OrchestrationSpec(OrchestrationSettings):
    depends_on: list[DependencySpec] = []
    batch: BatchSpec | None = None


_NO_TERMS = OrchestrationSpec()


class PreviewSpec(Spec):
    tool: Name
    # Each argument of that read tool, and the argument of this call that gives its value.
    arguments: dict[Text, Text] = {}
    watch: list[Text] = []


class _ToolDefinition(Named):
    """These keys say what one tool is, so no default can give them."""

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
    summary: Annotated[Text, Field(max_length=300)] = ""
    preview: PreviewSpec | None = None


class ToolSpec(ToolSettings, _ToolDefinition):
    # A default that holds a list would be copied in depth for each tool, which is slow.
    orchestration: OrchestrationSpec = Field(
        default_factory=lambda: _NO_TERMS, alias="x-orchestration"
    )

    def document(self) -> dict[str, Any]:
        document = super().document()
        return {key: document[key] for key in _FIRST_KEYS if key in document} | document


# People keep exports under version control, so a release must not reorder a tool's keys.
_FIRST_KEYS = (
    *("name", "description", "upstream", "http", "mcp", "sql", "python", "webhook"),
    *("input_schema", "output_schema", "operation", "scope", "risk", "route", "summary", "preview"),
)


class PermissionSpec(Spec):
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
    permissions: list[PermissionSpec] = []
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


class LimitSpec(Named):
    tools: Annotated[list[NamePattern], Field(min_length=1)] = ["*"]
    # Blank, these count the calls, in one total.
    sum: Annotated[Text, Field(max_length=4000)] = ""
    per: Annotated[Text, Field(max_length=4000)] = ""
    window_s: Annotated[PositiveCount, Field(le=3660 * DAY_S)]
    max: Amount
    effect: Literal["deny", "require_approval"] = "deny"
    route: Name | None = None
    message: Text = ""

    def counts_like(self, other: "LimitSpec") -> bool:
        """Say whether the other's totals are this one's too."""
        return (self.name, self.sum, self.per) == (other.name, other.sum, other.per)


class GrantLimits(Spec):
    max_calls: Annotated[PositiveCount, Field(le=10_000)]
    max_s: Annotated[PositiveCount, Field(le=30 * DAY_S)]


class RouteSpec(Named):
    group: Name | None = None
    quorum: Annotated[int, Field(ge=1, le=20)] = 1
    expires_s: Annotated[PositiveCount, Field(le=90 * DAY_S)] = DAY_S
    escalate_after_s: PositiveCount | None = None
    escalate_to: Name | None = None
    notify: list[Name] = []
    grants: GrantLimits | None = None


class AgentSpec(Named):
    description: Text = ""
    task_types: list[Name] = []
    roles: list[NamePattern] = ["*"]
    calls_per_minute: Count | None = None
    tasks_per_day: Count | None = None
    writes_per_day: Count | None = 1000
    mcp_window_s: Annotated[PositiveCount, Field(le=30 * DAY_S)] = 3600
    sign_in: bool = False
    may_clear_distrust: bool = False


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
    limits: list[LimitSpec] = []
    agents: list[AgentSpec] = []
    tests: list[PolicyTestSpec] = []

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
        sections = {key: [spec.document() for spec in getattr(self, key)] for key in SECTIONS}
        document = {"version": self.version, "governance": self.governance.document(), **sections}
        return {key: part for key, part in document.items() if part}


# In this order, each section refers only to those before it.
SECTIONS: dict[str, type[Named]] = {
    "upstreams": UpstreamSpec,
    "routes": RouteSpec,
    "tools": ToolSpec,
    "task_types": TaskTypeSpec,
    "rules": RuleSpec,
    "limits": LimitSpec,
    "agents": AgentSpec,
    "tests": PolicyTestSpec,
}
