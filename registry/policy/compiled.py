"""Prepare a policy version for the gate: resolve defaults, map names and build validators.

Costly parts are built on first use, so a large policy is in force as soon as it is published.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from plumbing import jsontext
from registry.policy import fixed_schemas, schemas
from registry.policy.auth import Auth
from registry.policy.conditions import AnyOf, Condition
from registry.policy.defaults import default_fixed_names, with_undeclared_secrets
from registry.policy.fixed_arguments import FixedArguments
from registry.policy.formulas import Formula
from registry.policy.logins import Login, login_of, logins_of
from registry.policy.names import argument_aliases, batch_name, matches, matches_any, wire_name
from registry.policy.schema_places import declared_path
from registry.policy.spec import LimitSpec, PolicySpec, RouteSpec, RuleSpec, ToolSpec, UpstreamSpec
from registry.policy.target_paths import target_paths
from registry.policy.validators import BoundedValidator
from registry.policy.values import default_risk

ANY_REVIEWER = RouteSpec(name="any reviewer")


@dataclass(frozen=True)
class Rule:
    spec: RuleSpec
    condition: Condition


class Limit:
    def __init__(self, spec: LimitSpec, since: int) -> None:
        self.spec = spec
        # The version from which its totals count. It is 0 for a policy that is not published.
        self.since = since
        self.sum = Formula(spec.sum) if spec.sum else None
        self.per = Formula(spec.per) if spec.per else None
        self.reads_target = any(each and each.reads_target for each in (self.sum, self.per))


class Tool:
    def __init__(
        self,
        spec: ToolSpec,
        upstream: UpstreamSpec,
        rules: Sequence[Rule],
        limits: Sequence[Limit] = (),
    ) -> None:
        self.as_written = spec
        self.spec = spec = with_undeclared_secrets(spec, upstream.defaults)
        self.upstream = upstream
        self.name = spec.name
        self.wire_name = wire_name(spec.name)
        self.is_read = spec.operation == "read"
        self.risk = spec.risk or default_risk(spec.operation)
        self.scope = spec.scope or spec.upstream
        self.needed_scope = f"{spec.operation}:{self.scope}"
        self.safe_to_repeat = self.is_read or spec.idempotent
        self.timeout_s = spec.timeout_s or (30 if upstream.kind == "postgres" else 5)
        self.sla_s = spec.sla_s or self.timeout_s
        # What an MCP server calls it, and a digest of what it said of it when it was approved.
        self.remote_name = (spec.mcp and spec.mcp.name) or spec.name
        self.pin = spec.mcp and spec.mcp.pin
        self.mcp_method = spec.mcp.method if spec.mcp else "tools/call"
        self.fixed = FixedArguments(spec.fixed_arguments)
        self._all_rules, self._all_limits = rules, limits

        contract = spec.orchestration
        self.mode = contract.mode or ("parallel-safe" if self.is_read else "sequential-only")
        self.error_mode = contract.error_mode or (
            "partial-success" if self.is_read else "fail-fast"
        )
        self.sequential = self.mode == "sequential-only" or (
            self.mode == "dependent" and not self.is_read
        )
        # How many calls to it one task may have under way.
        self.task_limit = 1 if self.sequential else contract.max_concurrency
        self.depends_on = contract.depends_on
        self.batch = contract.batch
        self.batch_name = batch_name(spec.name)

    @property
    def auth(self) -> Auth | None:
        return (self.upstream.read_auth if self.is_read else None) or self.upstream.auth

    @cached_property
    def login(self) -> Login | None:
        return login_of(self.upstream, self.auth)

    @property
    def acts_as_user(self) -> bool:
        """Say whether it is called with its user's own account."""
        return bool(self.login and self.login.is_per_user)

    def sends_batch_whole(self, *, fail_fast: bool) -> bool:
        """Say whether a batch goes as one request to an array endpoint, or as one transaction."""
        return bool(self.batch and (self.batch.http or (self.spec.sql and fail_fast)))

    @cached_property
    def rules(self) -> list[Rule]:
        return self._rules(shadow=False)

    @cached_property
    def any_rule(self) -> AnyOf:
        """Return the conditions of all its rules but the `target_rules`, as one."""
        return AnyOf([rule.condition for rule in self.rules if not rule.condition.reads_target])

    @cached_property
    def target_rules(self) -> list[Rule]:
        return [rule for rule in self.rules if rule.condition.reads_target]

    @cached_property
    def shadow_rules(self) -> list[Rule]:
        return self._rules(shadow=True)

    @cached_property
    def limits(self) -> list[Limit]:
        return [limit for limit in self._all_limits if matches_any(limit.spec.tools, self.name)]

    @cached_property
    def needs_target(self) -> bool:
        """Say whether the verdict on its calls depends on their target."""
        by_limit = any(limit.reads_target for limit in self.limits)
        return bool(self.spec.preview and (self.target_rules or by_limit))

    @cached_property
    def looks_up_target(self) -> bool:
        """Say whether its calls' targets are read, if only for a shadow rule."""
        in_shadow = any(rule.condition.reads_target for rule in self.shadow_rules)
        return self.needs_target or (in_shadow and bool(self.spec.preview))

    @cached_property
    def target_paths(self) -> frozenset[tuple[str, ...]] | None:
        """Return the only fields of the target that the policy reads, or None for the whole."""
        conditions = (rule.spec.when for rule in (*self.rules, *self.shadow_rules))
        formulas = (text for limit in self.limits for text in (limit.spec.sum, limit.spec.per))
        return target_paths([*conditions, *formulas])

    def _rules(self, *, shadow: bool) -> list[Rule]:
        return [
            rule
            for rule in self._all_rules
            if rule.spec.shadow == shadow and matches_any(rule.spec.tools, self.name)
        ]

    @cached_property
    def offered_schema(self) -> dict[str, Any]:
        """Return the input schema as a model is shown it."""
        return fixed_schemas.offered_schema(self.spec.input_schema, self.fixed)

    @cached_property
    def as_offered(self) -> "Tool":
        """Return the tool as far as a model knows it: with no fixed arguments and no request."""
        known = {"input_schema": self.offered_schema, "fixed_arguments": {}, "http": None}
        return Tool(self.spec.model_copy(update=known), self.upstream, [])

    @cached_property
    def default_fixed_names(self) -> list[str]:
        return default_fixed_names(self.as_written, self.upstream.defaults)

    @cached_property
    def arguments(self) -> schemas.TopLevel:
        """Return the arguments that a model may send."""
        return schemas.top_level(self.offered_schema)

    @cached_property
    def secret_names(self) -> list[str]:
        """Return the arguments to mask, and the aliases under which providers list them.

        A model's try at a fixed credential may be a real one.
        """
        names = [*self.spec.secret_arguments, *self.fixed.credentials]
        aliases = argument_aliases(schemas.mentioned_names(self.spec.input_schema)) if names else {}
        return [*names, *(aliases[name] for name in names if name in aliases)]

    @cached_property
    def grounded_paths(self) -> dict[str, tuple[str, ...]]:
        schema = self.spec.input_schema
        return {n: declared_path(schema, n) or (n,) for n in self.spec.grounded_arguments}

    @cached_property
    def property_names(self) -> frozenset[str]:
        return frozenset(schemas.property_names(self.spec.input_schema))

    @cached_property
    def input_validators(self) -> list[BoundedValidator]:
        """Return the validators for a call's arguments, with the fixed ones merged in."""
        checks = [fixed_schemas.checked_schema(self.spec.input_schema, self.fixed)]
        if self.spec.unknown_arguments == "reject" and not self.arguments.admits_extras:
            known = self.arguments.properties | self.fixed.shown
            checks.append(replace(self.arguments, properties=known).closed_schema())
        return [BoundedValidator(schema) for schema in checks]

    @cached_property
    def output_validator(self) -> BoundedValidator | None:
        schema = self.spec.output_schema
        return None if schema is None else BoundedValidator(schema)

    @cached_property
    def expects_nul(self) -> bool:
        """Say whether the schema spells out NUL.

        Only then may it pass, as it cuts strings short in many programs.
        """
        return jsontext.holds_nul(self.spec.input_schema)

    @cached_property
    def digest(self) -> str:
        """Return a digest that changes with the values in effect, or the upstream's address.

        Held calls store it, so it must not depend on which keys a release knows.
        """
        definition = self.spec.model_dump(mode="json", exclude_defaults=True)
        tls = [self.upstream.tls.document()] if self.upstream.tls else []
        return jsontext.digest([definition, self.upstream.address, *tls])


class Policy:
    def __init__(
        self, version: int, spec: PolicySpec, limits_since: Mapping[str, int] | None = None
    ) -> None:
        self.version = version
        self.spec = spec
        self.upstreams = {upstream.name: upstream for upstream in spec.upstreams}
        self.routes = {route.name: route for route in spec.routes}
        self.task_types = {task_type.name: task_type for task_type in spec.task_types}
        self.agents = {agent.name: agent for agent in spec.agents}
        rules = [Rule(rule, Condition(rule.when)) for rule in spec.rules]
        since = limits_since or {}
        # Their locks are taken in this order.
        limits = [Limit(s, since.get(s.name, 0)) for s in sorted(spec.limits, key=lambda s: s.name)]
        self.reads_targets = any(
            rule.condition.reads_target and not rule.spec.shadow for rule in rules
        ) or any(limit.reads_target for limit in limits)
        self.limits = {limit.spec.name: limit for limit in limits}
        self.tools = {
            tool.name: Tool(tool, self.upstreams[tool.upstream], rules, limits)
            for tool in sorted(spec.tools, key=lambda tool: tool.name)
        }
        self._by_wire_name = {tool.wire_name: tool for tool in self.tools.values()}
        self._by_batch_name = {
            name: tool
            for tool in self.tools.values()
            if tool.batch
            for name in (tool.batch_name, wire_name(tool.batch_name))
        }
        self.depended_on = {d.tool for tool in self.tools.values() for d in tool.depends_on}
        self.grounds_arguments = any(tool.spec.grounded_arguments for tool in self.tools.values())
        self.cached_scopes = {tool.scope for tool in self.tools.values() if tool.spec.cache_ttl_s}

    def find_batched_tool(self, name: str) -> Tool | None:
        """Return the tool whose batch form has this name."""
        return self._by_batch_name.get(name)

    def recorded_tool(self, name: str) -> Tool | None:
        """Return the tool that a recorded call names, by itself or by its batch form."""
        return self.tools.get(name) or self.find_batched_tool(name)

    def find_tool(self, name: str) -> Tool | None:
        return self.tools.get(name) or self._by_wire_name.get(name)

    def counting_like(self, spec: LimitSpec) -> Limit | None:
        """Return the limit whose totals this one would keep, if it were published next."""
        limit = self.limits.get(spec.name)
        return limit if limit and limit.spec.counts_like(spec) else None

    def route(self, name: str | None) -> RouteSpec:
        return ANY_REVIEWER if name is None else self.routes[name]

    def may_act_for(self, agent: str, role: str) -> bool:
        """Say whether the agent may act for this role.

        Any agent may open a task without a role, which gets only what every role gets.
        """
        return not role or matches_any(self.agents[agent].roles, role)

    def sign_in_agents(self, role: str) -> list[str]:
        """Return the agents that a person of this user role may sign in to.

        Only `*` admits somebody without a role, since here no program vouches for them.
        """
        return [
            agent.name
            for agent in self.agents.values()
            if agent.sign_in and agent.task_types and matches_any(agent.roles, role)
        ]

    @cached_property
    def logins(self) -> dict[str, Login]:
        return logins_of(self.spec.upstreams)

    @cached_property
    def has_sign_in(self) -> bool:
        return any(agent.sign_in for agent in self.agents.values())

    def scopes(self, *, agent: str, task_type: str, role: str) -> list[str]:
        """Return this version's scopes for such a task, or none if the agent may not open it."""
        spec = self.agents.get(agent)
        if spec is None or task_type not in spec.task_types or not self.may_act_for(agent, role):
            return []
        entries = self.task_types[task_type].permissions
        return sorted({s for entry in entries if matches(entry.role, role) for s in entry.scopes})

    @cached_property
    def meets_untrusted(self) -> bool:
        """Say whether it expects any task to see untrusted content."""
        by_type = any(spec.always_untrusted for spec in self.task_types.values())
        return by_type or any(tool.spec.returns_untrusted for tool in self.tools.values())

    @cached_property
    def secret_arguments(self) -> frozenset[str]:
        """Return every name that some tool keeps secret, for calls whose tool we cannot tell."""
        return frozenset(name for tool in self.tools.values() for name in tool.secret_names)
