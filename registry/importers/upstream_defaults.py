"""Give an upstream the `defaults` that suit its kind, and check budgets against its tools.

The built-in limits suit a short reply from a service next door, which is what a tool that is
written by hand usually has. An imported tool may read a source file or start a browser.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from plumbing.text import counted, listing
from registry.models import TaskType, Upstream
from registry.policy import compiled
from registry.policy.defaults import with_defaults
from registry.policy.faults import parse
from registry.policy.names import matches_any
from registry.policy.spec import BudgetSpec, ToolSpec, UpstreamSpec

# The manual's guide to connecting tools says where these figures come from.
SUITED: dict[str, dict[str, Any]] = {
    "mcp": {"timeout_s": 120, "max_result_chars": 100_000},
    "http": {"timeout_s": 30, "max_result_chars": 50_000},
    "python": {"timeout_s": 30, "max_result_chars": 50_000},
}
# An MCP server's tools take small steps, such as one file or one click, for an hour at a time.
_CALLS_NEEDED = {"mcp": 300}
_USUAL_CALLS_NEEDED = 20
_KEEPS_A_PROFILE = re.compile(r"chrome-devtools-mcp|--user-?data-?dir", re.IGNORECASE)


@dataclass(frozen=True)
class DefaultsPlan:
    upstream: UpstreamSpec
    added: dict[str, Any] = field(default_factory=dict)
    # For each tool that the new defaults would reach, the values that it has today.
    kept: dict[str, dict[str, Any]] = field(default_factory=dict)

    def messages(self) -> Iterator[str]:
        if self.added:
            yield (
                f"The upstream {self.upstream.name} gets `defaults: {_written(self.added)}`. "
                "If a policy file defines it, add them there."
            )
        if self.kept:
            yield (
                f"Its earlier tools keep their limits, which are now written on each: "
                f"{listing(self.kept, 10)}. Clear them on a tool to use the defaults."
            )


def plan(upstream: Upstream) -> DefaultsPlan:
    """Return the defaults to add before the upstream gets new tools. Those it has are kept."""
    spec = parse(UpstreamSpec, upstream.document())
    if not (added := _missing(spec)):
        return DefaultsPlan(spec)
    kept = {}
    for row in upstream.tools.prefetch_related("upstream", "route", "dependencies__tool"):
        written = parse(ToolSpec, row.document())
        tool = compiled.Tool(written, spec, [])
        today = {"timeout_s": tool.timeout_s, "max_result_chars": tool.spec.max_result_chars}
        if own := {key: today[key] for key in added if (key,) not in written.given()}:
            kept[row.name] = own
    return DefaultsPlan(spec, added, kept)


def store(upstream: Upstream, planned: DefaultsPlan) -> None:
    """Write a plan into the draft. The caller holds the draft's lock."""
    for row in upstream.tools.filter(name__in=planned.kept):
        row.store(parse(ToolSpec, row.document() | planned.kept[row.name]))
    if planned.added:
        upstream.defaults = (upstream.defaults or {}) | planned.added
        upstream.save(update_fields=["defaults"])


def suggestions(upstream: UpstreamSpec, tools: Sequence[ToolSpec]) -> Iterator[str]:
    """Suggest defaults for tools that are in use already, whose limits are not ours to change."""
    missing = _missing(upstream)
    if any((key,) not in tool.given() for tool in tools for key in missing):
        yield (
            f"The tools of {upstream.name} have the small built-in limits. To raise them, give "
            f"the upstream `defaults: {_written(missing)}`."
        )


def mcp_advice(upstream: UpstreamSpec, tools: Sequence[ToolSpec]) -> Iterator[str]:
    """Name the settings that only staff can choose, since each gives up a safeguard."""
    if upstream.kind != "mcp":
        return
    writes = [with_defaults(t, upstream.defaults) for t in tools if t.operation != "read"]
    if any(tool.risk is None for tool in writes):
        yield "Each write waits for a person. Set `risk: low` or `medium` on those that need not."
    if any(tool.resend_window_s and not tool.idempotent for tool in writes):
        yield (
            "The same write twice in a row counts as a resend, and is sent once. Set "
            "`resend_window_s: 0` on tools that are meant to be repeated, such as a key press."
        )
    command = " ".join(upstream.command)
    if (
        upstream.sessions != "shared"
        and _KEEPS_A_PROFILE.search(command)
        and "--isolated" not in command
    ):
        yield (
            "This server keeps one browser profile on disk, so its users would share their "
            "cookies. Start it with --isolated and without a profile, or set `sessions: shared`."
        )


def budget_warnings(upstream: UpstreamSpec, tools: Sequence[ToolSpec]) -> Iterator[str]:
    """Name each task type that may call these tools, and would soon run out of calls."""
    scopes = {
        (tool.operation, with_defaults(tool, upstream.defaults).scope or upstream.name)
        for tool in tools
    }
    needed, is_permitted = _CALLS_NEEDED.get(upstream.kind, _USUAL_CALLS_NEEDED), False
    for row in TaskType.objects.all():
        task_type = row.in_effect()
        granted = [scope for grant in task_type.permissions for scope in grant.scopes]
        operations = {op for op, scope in scopes if matches_any(granted, f"{op}:{scope}")}
        is_permitted |= bool(operations)
        if small := _too_small(task_type.budget, sorted(operations), needed):
            has = {key: getattr(task_type.budget, key) for key in small}
            yield (
                f"The budget of the task type {task_type.name}, {_written(has)}, is too small for "
                f"ordinary work with these tools. Consider at least {_written(small)}."
            )
    if scopes and not is_permitted:
        wanted = listing(sorted(f"{operation}:{scope}" for operation, scope in scopes), 10)
        yield (
            f"No task type may call these tools yet. Give one {wanted}, and a budget of at least "
            f"{counted(needed, 'call')}."
        )


def _too_small(budget: BudgetSpec, operations: Sequence[str], calls: int) -> dict[str, int]:
    """Return what each limit that is too low should be."""
    # Most calls are reads.
    wanted = {operation: calls if operation == "read" else calls // 4 for operation in operations}
    return {
        key: least
        for key, least in ({"calls": calls} | wanted if wanted else {}).items()
        if getattr(budget, key) is not None and getattr(budget, key) < least
    }


def _missing(upstream: UpstreamSpec) -> dict[str, Any]:
    given = upstream.defaults.given()
    return {k: value for k, value in SUITED.get(upstream.kind, {}).items() if (k,) not in given}


def _written(values: dict[str, Any]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in values.items()) + "}"
