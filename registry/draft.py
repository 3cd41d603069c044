"""Read and write the draft, which is the admin's models, as one policy."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from django.db.models import BinaryField
from django.db.models.expressions import RawSQL

from plumbing import jsontext
from plumbing.db.locks import lock
from registry import models
from registry.models.base import NamedModel
from registry.policy.base import Spec
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.frozen import FrozenPolicy
from registry.policy.presets import PRESETS
from registry.policy.spec import SECTIONS, GovernanceSpec, PolicySpec, TaskTypeSpec, ToolSpec

MODELS: dict[str, type[NamedModel]] = {
    "upstreams": models.Upstream,
    "routes": models.Route,
    "tools": models.Tool,
    "task_types": models.TaskType,
    "rules": models.Rule,
    "limits": models.Limit,
    "agents": models.Agent,
    "tests": models.PolicyTest,
}
_FETCH_WITH = {
    "task_types": [
        "permission_policy__permissions",
        "budget_policy__tool_limits__tool",
        "budget_policy__argument_totals__tool",
    ],
    "rules": ["route"],
    "limits": ["route"],
    "agents": ["allowed_task_types__task_type"],
}
# With its dependencies, this is all that a tool's document is made from.
_TOOL_CONTENT = ("pk", "row_hash", "upstream__name", "upstream__kind", "route__name")
_ROW_HASH = RawSQL(f"sha256(record_send({models.Tool._meta.db_table}))", [], BinaryField())

# The name and text of each tool of the last reading, by its content. Content cannot go stale,
# whichever process wrote it and whether or not it was committed.
_known_tools: dict[tuple[Any, ...], tuple[str, str]] = {}


def lock_draft() -> None:
    """Take the lock that every writer takes, so that a publish never sees half of an edit."""
    lock("draft")


def read_draft() -> PolicySpec:
    return frozen_draft().spec()


def frozen_draft() -> FrozenPolicy:
    """Read the draft. Of its tools, only those that changed since the last reading are loaded."""
    sections = {}
    for section, model in MODELS.items():
        if model is models.Tool:
            texts = _read_tools()
        else:
            rows = model._default_manager.prefetch_related(*_FETCH_WITH.get(section, []))
            texts = [_frozen(section, row.document()) for row in rows]
        # We sort here, since a database's collation would make the order differ between installs.
        sections[section] = dict(sorted(texts))
    governance = parse(GovernanceSpec, models.Governance.objects.get().document())
    written = frozenset(text for texts in sections.values() for text in texts.values())
    return FrozenPolicy(_text(governance), sections, written_today=written)


def _read_tools() -> list[tuple[str, str]]:
    global _known_tools
    needs = defaultdict(list)
    for need in models.Dependency.objects.select_related("tool").only(
        "dependent", "required_fields", "tool__name"
    ):
        needs[need.dependent_id].append(need.document())

    def key(content: tuple[Any, ...]) -> tuple[Any, ...]:
        return *content, str(needs.get(content[0]))

    tools, known = models.Tool.objects.annotate(row_hash=_ROW_HASH).order_by(), _known_tools
    keys = [key(content) for content in tools.values_list(*_TOOL_CONTENT)]
    found = {each: known[each] for each in keys if each in known}
    if unread := [each[0] for each in keys if each not in known]:
        # A row may have changed again by now, so its content is read along with it.
        columns, size = [field.attname for field in models.Tool._meta.fields], len(_TOOL_CONTENT)
        upstream = functools.cache(lambda name, kind: models.Upstream(name=name, kind=kind))
        for values in tools.filter(pk__in=unread).values_list(*_TOOL_CONTENT, *columns):
            pk, _, upstream_name, kind, route = content = values[:size]
            # Without its primary key, it does not look its dependencies up again.
            row = models.Tool(None, *values[size + 1 :])
            row.upstream = upstream(upstream_name, kind)
            row.route = route and models.Route(name=route)
            document = row.document()
            document["x-orchestration"]["depends_on"] = needs.get(pk, [])
            found[key(content)] = _frozen("tools", document)
    _known_tools = found
    return list(found.values())


def _frozen(section: str, document: dict[str, Any]) -> tuple[str, str]:
    try:
        spec = parse(SECTIONS[section], document)
    except InvalidPolicy as invalid:
        place = section, document.get("name", "")
        raise InvalidPolicy(fault.under(*place) for fault in invalid.faults) from None
    # Two rows whose names differ only in how an accent is stored must both stay, to be refused.
    return document["name"], _text(spec)


def _text(spec: Spec) -> str:
    return jsontext.dumps(spec.document())


def write_draft(policy: PolicySpec) -> None:
    """Make the draft say exactly this. The caller holds the lock and has checked the policy."""
    current = frozen_draft().sections
    models.Governance.objects.get().store(policy.governance)
    for section, model in MODELS.items():
        texts = current[section]
        if model is models.TaskType:
            had = [parse(TaskTypeSpec, jsontext.restore(text)) for text in texts.values()]
            _update_shared_policies(had, policy.task_types)
        specs = [spec for spec in getattr(policy, section) if texts.get(spec.name) != _text(spec)]
        rows = model._default_manager.in_bulk([spec.name for spec in specs], field_name="name")
        changed: list[Any] = [(rows.get(spec.name) or model(), spec) for spec in specs]
        if model is models.Tool:
            store_tools(changed)
        else:
            for row, spec in changed:
                row.store(spec)
    for section in reversed(SECTIONS):
        kept = [spec.name for spec in getattr(policy, section)]
        _delete(MODELS[section]._default_manager.exclude(name__in=kept))


def store_tools(tools: list[tuple[models.Tool, ToolSpec]]) -> None:
    """Make each row, new or not, say what its spec says. Many are written in one statement."""
    rows = [row for row, _ in tools]
    for row, spec in tools:
        row.assign(spec)
    columns = [field.name for field in models.Tool._meta.fields if not field.primary_key]
    models.Tool.objects.bulk_create(
        rows, batch_size=500, update_conflicts=True, unique_fields=["pk"], update_fields=columns
    )
    models.Dependency.objects.filter(dependent__in=rows).delete()
    for row, spec in tools:
        if spec.orchestration.depends_on:
            row.link(spec)


def remember_sources(sources: Mapping[str, Any]) -> None:
    """Note what its source said of each of these tools, which came as part of a whole policy."""
    rows = list(models.Tool.objects.filter(name__in=sources).only("name"))
    for row in rows:
        row.imported = sources[row.name]
    models.Tool.objects.bulk_update(rows, ["imported"], batch_size=200)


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
