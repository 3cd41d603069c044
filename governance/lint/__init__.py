"""Find mistakes, weak tool definitions and risky policy. A finding never stops a publish."""

from collections.abc import Collection
from weakref import WeakKeyDictionary

from governance.lint import (
    budgets,
    grounding,
    limits,
    permissions,
    policy_tests,
    routes,
    rules,
    targets,
    task_types,
    tools,
    traffic,
)
from governance.lint.findings import Finding
from registry.policy.access import Access
from registry.policy.compiled import Policy

__all__ = ["Finding", "lint", "mistakes", "risks", "weaknesses"]

_OWN_MISTAKES: WeakKeyDictionary[Policy, list[Finding]] = WeakKeyDictionary()


def lint(policy: Policy) -> list[Finding]:
    """Return every finding, with the mistakes first."""
    found = [*policy_tests.failing(policy), *mistakes(policy)]
    return [*found, *risks(policy), *weaknesses(policy, policy.tools)]


def mistakes(policy: Policy) -> list[Finding]:
    """Return where a policy without faults cannot do what its author is likely to have meant."""
    if policy not in _OWN_MISTAKES:
        access = Access(policy)
        parts = (rules, limits, targets, grounding, permissions, budgets, policy_tests)
        checks = (*(part.mistakes for part in parts), routes.idle_routes)
        _OWN_MISTAKES[policy] = [finding for check in checks for finding in check(access)]
    # People and MCP clients come and go without a publish, so they are looked up each time.
    over_mcp = traffic.toolless_mcp_agents(policy)
    found = [Finding(f"agent {name}", "idle-agent", text) for name, text in over_mcp]
    return _by_subject([*found, *routes.missing_people(policy), *_OWN_MISTAKES[policy]])


def risks(policy: Policy) -> list[Finding]:
    """Return what takes the whole policy, or its traffic, to see."""
    found = [
        Finding(f"tool {name}", "repeats", text) for name, text in traffic.swallowed_repeats(policy)
    ]
    found += [
        Finding(at, "fixed-argument", text) for at, text in tools.stray_fixed_arguments(policy)
    ]
    found += [
        Finding(f"task type {spec.name}", *finding)
        for spec in policy.spec.task_types
        for finding in task_types.risks(policy, spec)
    ]
    return _by_subject([*found, *limits.risks(policy)])


def weaknesses(policy: Policy, names: Collection[str]) -> list[Finding]:
    """Return what is weak in the definitions of these tools."""
    found = [
        Finding(f"tool {name}", *finding)
        for name in names
        for finding in tools.weaknesses(policy.tools[name])
    ]
    found += [
        Finding(f"tool {name}", "groundable", text)
        for name in names
        for text in grounding.suggestions(policy, policy.tools[name])
    ]
    alike = tools.lookalikes(policy, names)
    return _by_subject(found + [Finding(f"tool {name}", "lookalike", text) for name, text in alike])


def _by_subject(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: finding.subject)
