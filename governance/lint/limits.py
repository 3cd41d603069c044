"""Find limits that count nothing, refuse what they cannot count, or can be got round."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from registry.policy.access import Access
from registry.policy.compiled import Limit, Policy
from registry.policy.rule_arguments import read_arguments, required_arguments
from registry.policy.rule_builder.fields import path_in
from registry.publishing.summary.sentences import some


def mistakes(access: Access) -> Iterator[Finding]:
    for name, limit in access.policy.limits.items():
        yield from (Finding(f"limit {name}", *found) for found in _mistakes(access, limit))


def _mistakes(access: Access, limit: Limit) -> Iterator[tuple[str, str]]:
    spec = limit.spec
    for pattern in spec.tools:
        if pattern != "*" and not access.covered(pattern):
            yield "idle-limit", f'Its pattern "{pattern}" matches no tool.'
    for path in (path_in(source) for source in (spec.sum, spec.per)):
        if path[:1] != ("args",):
            continue
        name, tools = (
            path[1],
            [t for t in access.covered(*spec.tools) if path[1] not in t.fixed.shown],
        )
        lacking = [tool.name for tool in tools if name not in tool.arguments.properties]
        omitting = {tool.name for tool in tools if name not in required_arguments(tool.spec)}
        if lacking:
            yield "limit-argument", f'{some(lacking)} has no argument "{name}", so it is denied.'
        if omitting := omitting.difference(lacking):
            yield "limit-argument", f'{some(omitting)} may omit "{name}", and is then denied.'


def risks(policy: Policy) -> Iterator[Finding]:
    for name, limit in policy.limits.items():
        if names := read_arguments(limit.spec.per):
            text = (
                f"Its totals go by {some(names)}, which a model can spell in several ways that the "
                "tool takes for one. Go by a field of the target or by the user, if you can."
            )
            yield Finding(f"limit {name}", "limit-key", text)
