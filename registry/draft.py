"""Read and write the draft, which is the admin's models, as one policy."""

from typing import Any

from plumbing import jsontext
from plumbing.db.locks import lock
from registry import models
from registry.models.base import NamedModel
from registry.policy.faults import parse
from registry.policy.presets import PRESETS
from registry.policy.spec import SECTIONS, PolicySpec, TaskTypeSpec

MODELS: dict[str, type[NamedModel]] = {
    "upstreams": models.Upstream,
    "routes": models.Route,
    "tools": models.Tool,
    "task_types": models.TaskType,
    "rules": models.Rule,
    "agents": models.Agent,
}
_FETCH_WITH = {
    "tools": ["upstream", "route", "dependencies__tool"],
    "task_types": [
        "permission_policy__grants",
        "budget_policy__tool_limits__tool",
        "budget_policy__argument_totals__tool",
    ],
    "rules": ["route"],
    "agents": ["allowed_task_types__task_type"],
}


def lock_draft() -> None:
    """Take the lock that every writer takes, so that a publish never sees half of an edit."""
    lock("draft")


def read_draft() -> PolicySpec:
    document: dict[str, Any] = {"governance": models.Governance.objects.get().document()}
    for section, model in MODELS.items():
        rows = model._default_manager.prefetch_related(*_FETCH_WITH.get(section, []))
        # We sort here, since a database's collation would make the order differ between installs.
        document[section] = [row.document() for row in sorted(rows, key=lambda row: row.name)]
    return parse(PolicySpec, document)


def write_draft(policy: PolicySpec) -> None:
    """Make the draft say exactly this. The caller holds the lock and has checked the policy."""
    current = read_draft()
    models.Governance.objects.get().store(policy.governance)
    for section in SECTIONS:
        model = MODELS[section]
        if model is models.TaskType:
            _update_shared_policies(current.task_types, policy.task_types)
        rows = {row.name: row for row in model._default_manager.all()}
        before = {spec.name: jsontext.dumps(spec.document()) for spec in getattr(current, section)}
        changed = [
            (rows.get(spec.name) or model(), spec)
            for spec in getattr(policy, section)
            if before.get(spec.name) != jsontext.dumps(spec.document())
        ]
        for row, spec in changed:
            row.store(spec)
        for row, spec in changed:
            row.link(spec)
    for section in reversed(SECTIONS):
        kept = [spec.name for spec in getattr(policy, section)]
        _delete(MODELS[section]._default_manager.exclude(name__in=kept))


def _update_shared_policies(before: list[TaskTypeSpec], after: list[TaskTypeSpec]) -> None:
    """Update a shared policy in place if all its task types change alike, to keep it shared."""
    had, wanted = ({spec.name: spec for spec in side} for side in (before, after))
    for model, key in ((models.PermissionPolicy, "permissions"), (models.BudgetPolicy, "budget")):
        for row in model.objects.exclude(name__in=PRESETS).prefetch_related("task_types"):
            users = [user.name for user in row.task_types.all() if user.name in wanted]
            values = [getattr(wanted[name], key) for name in users]
            alike = len(values) > 1 and all(value == values[0] for value in values)
            if alike and values[0] != getattr(had[users[0]], key):
                row.store(values[0])


def _delete(rows: Any) -> None:
    if rows.model is not models.TaskType:
        rows.delete()
        return
    # In a file these policies are part of the task type, so they go with their last user.
    policies = {p for row in rows for p in (row.permission_policy, row.budget_policy)}
    rows.delete()
    for policy in policies:
        if not policy.task_types.exists() and policy.name not in PRESETS:
            policy.delete()
