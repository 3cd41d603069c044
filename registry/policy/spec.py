"""The policy's shape: the same for a policy file, the draft and a stored version.

Stored versions must load in every later release, so checks that may tighten over time belong
in `checks`, which runs only on the way in.
"""

from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from plumbing.text import listing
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
# Marks a reserved key that is refused whatever its value.
ALWAYS_REFUSED = object()


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, serialize_by_alias=True)

    # Keys of the file format that this release does not enforce, each with the one value that
    # promises nothing and is therefore accepted.
    reserved: ClassVar[dict[str, Any]] = {}

    @model_validator(mode="before")
    @classmethod
    def _drop_idle_reserved_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if cls.reserved.get(k, ALWAYS_REFUSED) != v}

    def document(self) -> dict[str, Any]:
        """Plain JSON values, without what is left at its default."""
        return self.model_dump(mode="json", exclude_defaults=True)


class Named(Spec):
    name: Name


class CredentialRef(Spec):
    env: Annotated[str, Field(pattern=r"^CALLWARDEN_SECRET_[A-Za-z0-9_]+$")] | None = None
    secret: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.env is None) == (self.secret is None):
            raise ValueError("Give either env or secret.")
        return self


class Auth(Spec):
    bearer: CredentialRef


class UpstreamSpec(Named):
    kind: Literal["http"] = "http"
    description: Text = ""
    url: Text
    auth: Auth | None = None
    read_auth: Auth | None = None
    max_concurrency: PositiveCount | None = None
    calls_per_second: Rate | None = None


class Endpoint(Spec):
    method: Literal["GET", "POST", "PUT", "PATCH", "DELETE"]
    path: Text


class HttpSpec(Endpoint):
    if_match: Text | None = None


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


class OrchestrationSpec(Spec):
    mode: Mode | None = None
    error_mode: ErrorMode | None = None
    max_concurrency: PositiveCount | None = None
    backoff: Backoff = Backoff()
    depends_on: list[DependencySpec] = []
    batch: BatchSpec | None = None


class ToolSpec(Named):
    reserved = {"sla_s": None, "reads_private": False, "sends_external": False}

    description: Text = ""
    upstream: Name
    http: HttpSpec
    input_schema: dict[str, Any]
    output_schema: dict[str, Any] | None = None
    operation: Operation
    scope: Name | None = None
    risk: Risk | None = None
    route: Name | None = None
    timeout_s: Seconds = 5
    max_result_chars: Annotated[int, Field(ge=1, le=200_000)] = 2000
    cost: Amount = Decimal(0)
    idempotent: bool = False
    cache_ttl_s: Annotated[Count, Field(le=DAY_S)] = 0
    secret_arguments: list[Text] = []
    unknown_arguments: Literal["reject", "allow"] = "reject"
    returns_untrusted: bool = False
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
    reserved = {"max_tools": None}

    description: Text = ""
    permissions: list[GrantSpec] = []
    budget: BudgetSpec = BudgetSpec()
    on_untrusted: Literal["deny", "require_approval"] = "deny"
    always_untrusted: bool = False
    idle_close_s: Annotated[PositiveCount, Field(le=365 * DAY_S)] = DAY_S


class RuleSpec(Named):
    reserved = {"shadow": False}

    tools: Annotated[list[NamePattern], Field(min_length=1)] = ["*"]
    when: Annotated[Text, Field(max_length=4000)] = "true"
    effect: Literal["deny", "require_approval"]
    route: Name | None = None
    message: Text = ""


class RouteSpec(Named):
    reserved = {"escalate_after_s": None, "escalate_to": None}

    group: Name | None = None
    quorum: Annotated[int, Field(ge=1, le=20)] = 1
    expires_s: Annotated[PositiveCount, Field(le=90 * DAY_S)] = DAY_S


class AgentSpec(Named):
    reserved = {"mcp_window_s": ALWAYS_REFUSED}

    description: Text = ""
    task_types: list[Name] = []
    roles: list[NamePattern] = ["*"]
    calls_per_minute: Count | None = None
    tasks_per_day: Count | None = None
    writes_per_day: Count | None = 1000


class PolicySpec(Spec):
    version: Literal[1] = 1
    upstreams: list[UpstreamSpec] = []
    routes: list[RouteSpec] = []
    tools: list[ToolSpec] = []
    task_types: list[TaskTypeSpec] = []
    rules: list[RuleSpec] = []
    agents: list[AgentSpec] = []

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_sections(cls, data: Any) -> Any:
        """A heading with nothing under it is YAML's null."""
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if v is not None or k not in SECTIONS}

    def document(self) -> dict[str, Any]:
        return {"version": self.version, **super().document()}


# In an order where each section refers only to those before it.
SECTIONS: dict[str, type[Named]] = {
    "upstreams": UpstreamSpec,
    "routes": RouteSpec,
    "tools": ToolSpec,
    "task_types": TaskTypeSpec,
    "rules": RuleSpec,
    "agents": AgentSpec,
}
