"""Find rules and limits that read a target which some of their tools do not have."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from registry.policy import condition_syntax as syntax
from registry.policy.access import Access
from registry.policy.compiled import Tool
from registry.policy.conditions import reads_target
from registry.policy.schemas import top_level
from registry.policy.target_paths import target_paths, top_keys
from registry.policy.target_schemas import WRAPPER, unwrapped
from registry.publishing.summary.sentences import some


def mistakes(access: Access) -> Iterator[Finding]:
    spec = access.policy.spec
    readers = [(f"rule {rule.name}", rule.tools, [rule.when]) for rule in spec.rules]
    readers += [(f"limit {each.name}", each.tools, [each.sum, each.per]) for each in spec.limits]
    for subject, patterns, sources in readers:
        if any(map(reads_target, sources)):
            tools = [tool for tool in access.covered(*patterns) if _may_apply(sources, tool)]
            yield from (Finding(subject, "target", text) for text in _gaps(access, sources, tools))


def _gaps(access: Access, sources: list[str], tools: list[Tool]) -> Iterator[str]:
    if blind := [tool.name for tool in tools if not tool.spec.preview]:
        yield (
            f"It reads the target, but {some(blind)} has no preview, so such calls are denied. "
            "Give each a preview, or narrow the tools."
        )
    for name in sorted({tool.spec.preview.tool for tool in tools if tool.spec.preview}):
        reader, keys = access.policy.tools[name], top_keys(target_paths(sources))
        schema = reader.spec.output_schema or {}
        if (inner := unwrapped(schema, reader.upstream.kind)) is not None:
            schema, keys = inner, keys - {WRAPPER}
        # A wrapper of one key may hold the fields as text.
        if len(fields := top_level(schema).properties) > 1:
            for key in sorted(keys - fields.keys()):
                yield f'The output schema of {name} has no field "{key}". Check the spelling.'


def _may_apply(sources: list[str], tool: Tool) -> bool:
    facts = {"name": tool.name, "operation": tool.spec.operation}
    known = {syntax.Subject(("tool", key)): value for key, value in facts.items()}
    return any(syntax.truth(syntax.outline(source), known) is not False for source in sources)
