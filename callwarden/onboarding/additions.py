"""Work out what connecting services adds to the policy: upstreams, tools, and who may call them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from callwarden.onboarding.discovery import Service
from registry.importers import import_actions
from registry.importers.import_actions import ImportCandidate, ImportPreview
from registry.models import PolicyVersion
from registry.policy.compiled import Tool
from registry.policy.faults import parse
from registry.policy.names import matches_any
from registry.policy.spec import AgentSpec, PolicySpec, TaskTypeSpec
from registry.versions import policy_in_force, version_changes

DEFAULT = "default"

# One task may last a working day. The guards are wide enough that only a runaway meets them.
_TASK_TYPE = {
    "name": DEFAULT,
    "description": "Everyday work with the connected tools.",
    "budget": {"calls": 10_000, "max_repeats": 20, "max_refusals": 500},
    "on_untrusted": "require_approval",
}
_AGENT = {"name": DEFAULT, "description": "Uses the connected tools.", "writes_per_day": 10_000}


@dataclass(frozen=True)
class Addition:
    """An addition is one service, with the tools that are taken from it."""

    service: Service
    preview: ImportPreview
    # Their source has changed these tools, and they stay as they are.
    left: Sequence[ImportCandidate] = ()

    @property
    def chosen(self) -> list[ImportCandidate]:
        return [*self.preview.candidates, *self.left]

    @property
    def is_first(self) -> bool:
        """Say whether the draft has none of these tools yet."""
        return all(each.is_new for each in self.chosen)

    @property
    def names(self) -> list[str]:
        return [each.spec.name for each in self.chosen]


def additions_of(
    services: Sequence[Service],
    *,
    only: Collection[str] | None = None,
    patterns: Sequence[str] = (),
) -> list[Addition]:
    """Choose the tools, and their names."""
    additions: list[Addition] = []
    for service in services:
        taken = [name for addition in additions for name in addition.names]
        preview = import_actions.choose(
            service.upstream, service.listing, only=only, patterns=patterns, reserved=taken
        )
        additions.append(Addition(service, preview))
    return additions


def without_removed_tools(addition: Addition, *, named: Collection[str]) -> Addition:
    """Leave out the tools that staff have removed since they were published, unless named."""
    preview, upstream = addition.preview, addition.service.upstream.name
    unnamed = (
        each for each in preview.candidates if {each.spec.name, each.label}.isdisjoint(named)
    )
    new = {each.change.key for each in unnamed if each.is_new}
    if not new or upstream not in policy_in_force().upstreams:
        return addition
    since = _added_in(upstream)
    versions = PolicyVersion.objects.filter(number__gte=since, changed__overlap=sorted(new))
    removed = new & set().union(*versions.values_list("changed", flat=True))
    why = "Staff have removed it. To add it again, name it with --only."
    skipped = [(each.spec.name, why) for each in preview.candidates if each.change.key in removed]
    kept = [each for each in preview.candidates if each.change.key not in removed]
    preview = replace(preview, candidates=kept, skipped=[*skipped, *preview.skipped])
    return replace(addition, preview=preview)


def _added_in(upstream: str) -> int:
    """Return the version that last added the upstream. One before it of that name was another."""
    key = f"upstreams/{upstream}"
    versions = PolicyVersion.objects.filter(changed__contains=[key]).defer("document")
    for version in versions.order_by("-number"):
        if any(change.action == "add" for change in version_changes(version, [key])):
            return version.number
    return 0


def fit_to_publish_unseen(addition: Addition, *, may_replace: bool) -> Addition:
    """Hold every new write, and keep a source's word from changing a tool that staff know."""
    upstream, preview = addition.service.upstream, addition.preview
    if upstream.defaults.risk in ("low", "medium"):
        import_actions.set_risks(preview, upstream, {"writes": "high", "destructive": "high"})
    taken: list[ImportCandidate] = []
    left: list[ImportCandidate] = []
    for each in preview.candidates:
        is_fit = each.is_new or each.is_unchanged or (may_replace and not each.is_doubtful_read)
        (taken if is_fit else left).append(each)
    return Addition(addition.service, replace(preview, candidates=taken), left)


def as_policy(additions: Sequence[Addition], draft: PolicySpec) -> PolicySpec:
    """Return the objects to create or replace, as a policy file would have them."""
    task_type: dict[str, Any] = _existing(draft.task_types) or _TASK_TYPE
    scopes = {scope for each in additions for scope in _scopes_to_grant(each, draft)}
    return PolicySpec(
        upstreams=[each.service.upstream for each in additions],
        tools=[c.spec for each in additions for c in each.preview.candidates],
        task_types=[_task_type(task_type, scopes)],
        agents=[_agent(_existing(draft.agents) or _AGENT)],
    )


def _scopes_to_grant(addition: Addition, draft: PolicySpec) -> set[str]:
    """Return the tools' scopes, but for those that staff have withheld or other tools share."""
    had, names, upstream = _needed_scopes(draft), set(addition.names), addition.service.upstream
    its_own = {had[tool.name] for tool in draft.tools if tool.upstream == upstream.name}
    granted = _ever_granted(draft, upstream.name) if its_own else []
    is_untouched = not any(matches_any(granted, scope) for scope in its_own)
    withheld = {scope for name, scope in had.items() if not (is_untouched and name in names)}
    return {Tool(each.spec, upstream, []).needed_scope for each in addition.chosen} - withheld


def _ever_granted(draft: PolicySpec, upstream: str) -> list[str]:
    """Return the scopes that the default task type has, or has had since the upstream was added."""
    if not (present := _existing(draft.task_types)):
        return []
    key, forms = f"task_types/{DEFAULT}", [present]
    if upstream in policy_in_force().upstreams:
        versions = PolicyVersion.objects.filter(changed__contains=[key]).defer("document")
        forms.append(_existing(policy_in_force().spec.task_types) or {})
        for version in versions.filter(number__gt=_added_in(upstream)):
            forms += [change.before or {} for change in version_changes(version, [key])]
    return [s for form in forms for entry in form.get("permissions", []) for s in entry["scopes"]]


def without_tools(policy: PolicySpec, names: Collection[str]) -> PolicySpec:
    """Remove these tools, and take the scopes that only they had from the default task type."""
    needs = _needed_scopes(policy)
    idle = {needs[name] for name in names} - {s for name, s in needs.items() if name not in names}
    document = policy.document()
    document["tools"] = [tool for tool in document["tools"] if tool["name"] not in names]
    for task_type in document["task_types"]:
        for entry in task_type.get("permissions", []) if task_type["name"] == DEFAULT else ():
            entry["scopes"] = [s for s in entry["scopes"] if s not in idle] or entry["scopes"]
    return parse(PolicySpec, document)


def _needed_scopes(policy: PolicySpec) -> dict[str, str]:
    upstreams = {upstream.name: upstream for upstream in policy.upstreams}
    return {t.name: Tool(t, upstreams[t.upstream], []).needed_scope for t in policy.tools}


def _existing(specs: Sequence[AgentSpec | TaskTypeSpec]) -> dict[str, Any] | None:
    return next((spec.document() for spec in specs if spec.name == DEFAULT), None)


def _task_type(document: dict[str, Any], scopes: set[str]) -> TaskTypeSpec:
    entries = list(document.get("permissions", []))
    place = next((n for n, entry in enumerate(entries) if entry["role"] == "*"), len(entries))
    had = entries[place]["scopes"] if place < len(entries) else []
    if new := sorted(scope for scope in scopes if not matches_any(had, scope)):
        entries[place : place + 1] = [{"role": "*", "scopes": [*had, *new]}]
    return parse(TaskTypeSpec, document | {"permissions": entries})


def _agent(document: dict[str, Any]) -> AgentSpec:
    task_types = list(dict.fromkeys([*document.get("task_types", []), DEFAULT]))
    return parse(AgentSpec, document | {"task_types": task_types})
