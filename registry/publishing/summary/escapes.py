"""Say which new tools may be old ones under a name that a rule or a limit does not match."""

from collections.abc import Iterator
from typing import Any

from registry.policy import condition_syntax as syntax
from registry.policy.access import Access
from registry.policy.compiled import Tool
from registry.policy.spec import LimitSpec, RuleSpec
from registry.publishing.summary.comparison import Comparison
from registry.publishing.summary.sentences import Effect, Sentence, tools_named

_NAME = syntax.Subject(("tool", "name"))


def sentences(compared: Comparison) -> Iterator[Sentence]:
    old, new = compared.before.tools, compared.after.tools
    if not (added := new.keys() - old.keys()):
        return
    for noun, had, has in _restrictions(compared):
        if not (outside := added - {t.name for t in _reached(compared.has, has)}):
            continue
        covered, start = _reached(compared.had, had), f'The {noun} "{had.name}"'
        endpoints = set(map(_endpoint, covered))
        if twins := {name for name in outside if _endpoint(new[name]) in endpoints}:
            theirs = {_endpoint(new[name]) for name in twins}
            like = tools_named([tool.name for tool in covered if _endpoint(tool) in theirs])
            said = f"{start} does not cover {tools_named(twins)}"
            yield Sentence(f"{said}, whose calls go where those to {like} went.", Effect.MAY_LOOSEN)
            covered = [tool for tool in covered if _endpoint(tool) not in theirs]
        # A policy does not record renames, so any new tool may stand in for a removed one.
        gone = [tool.name for tool in covered if tool.name not in new]
        if gone and (others := outside - twins):
            said = f"{start} does not cover {tools_named(others)}, which may replace"
            yield Sentence(f"{said} {tools_named(gone)}.", Effect.MAY_LOOSEN)


def _restrictions(compared: Comparison) -> Iterator[tuple[str, Any, Any]]:
    """Yield each rule and limit that is enforced both before and after, with both of its forms."""
    for noun in ("rule", "limit"):
        had, has = (
            {s.name: s for s in getattr(side.spec, f"{noun}s") if not getattr(s, "shadow", False)}
            for side in (compared.before, compared.after)
        )
        yield from ((noun, spec, has[name]) for name, spec in had.items() if name in has)


def _reached(access: Access, spec: RuleSpec | LimitSpec) -> list[Tool]:
    """Return its tools, but for those that a rule's condition rules out by name."""
    tools = access.covered(*spec.tools)
    outline = syntax.outline(spec.when) if isinstance(spec, RuleSpec) else True
    if not any(each.subject == _NAME for each in syntax.comparisons(outline)):
        return tools
    return [tool for tool in tools if syntax.truth(outline, {_NAME: tool.name}) is not False]


def _endpoint(tool: Tool) -> tuple[str, str]:
    """Return what a call to the tool reaches, whatever the tool is named."""
    spec = tool.spec
    if spec.http:
        return tool.upstream.address, f"{spec.http.method} {spec.http.path}"
    return tool.upstream.address, repr(spec.sql or spec.python or spec.webhook or tool.remote_name)
