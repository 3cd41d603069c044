"""Look up, for a form, the draft's tools that a rule or a limit covers."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from django.db.models import Q

from plumbing.text import nearest
from registry.admin.tool_queries import tools_matching
from registry.models import Tool, Upstream
from registry.policy.checks import coverage_faults
from registry.policy.faults import Fault, InvalidPolicy
from registry.policy.spec import LimitSpec, RuleSpec
from registry.policy.target_schemas import WRAPPER, unwrapped


class _Reader(NamedTuple):
    name: str
    schema: dict[str, Any]
    # This is the schema inside its wrapper, if it has one.
    inner: dict[str, Any] | None


class CoveredTools:
    """Each part is read when it is first needed, since a pattern may match thousands of tools."""

    def __init__(self, patterns: list[str]) -> None:
        self._patterns = patterns

    @cached_property
    def _rows(self) -> Any:
        return tools_matching(self._patterns)

    @cached_property
    def tools(self) -> list[Tool]:
        return list(self._rows.all())

    @cached_property
    def _readers(self) -> list[_Reader]:
        readers = Tool.objects.filter(name__in=self._rows.values("preview_tool"))
        rows = readers.values_list("name", "output_schema", "upstream__kind")
        return [_Reader(name, schema or {}, unwrapped(schema, kind)) for name, schema, kind in rows]

    @cached_property
    def targets(self) -> list[dict[str, Any]]:
        return [each.schema if each.inner is None else each.inner for each in self._readers]

    @cached_property
    def watched(self) -> list[str]:
        rows = self._rows.exclude(preview_tool="").values_list("preview_tool", "preview_watch")
        wrapped = {reader.name for reader in self._readers if reader.inner is not None}
        found = []
        for reader, paths in rows:
            for path in (each.removesuffix("?") for each in paths):
                first, _, rest = path.partition(".")
                found.append(rest if reader in wrapped and first == WRAPPER else path)
        return list(dict.fromkeys(filter(None, found)))

    @cached_property
    def without_preview(self) -> list[tuple[int, str]]:
        return list(self._rows.filter(preview_tool="").values_list("pk", "name"))

    def faults(self, spec: RuleSpec | LimitSpec) -> Iterator[Fault]:
        """Run the check that publishing runs, on the few tools that can fail it."""
        names = set(Tool.objects.values_list("name", flat=True))
        # With the nearest name among the tools, a fault can suggest it.
        named = (n if n in names else nearest(n, names) for n in spec.tools if "*" not in n)
        wanted = Q(name__in=list(filter(None, named)))
        if isinstance(spec, LimitSpec) and (spec.sum or spec.per):
            wanted |= Q(pk__in=self._with_secrets())
        rows = Tool.objects.filter(wanted).select_related("upstream", "route")
        # A tool that is wrong in itself is reported on its own page, and when publishing.
        with suppress(InvalidPolicy):
            specs = {row.name: row.in_effect() for row in rows.prefetch_related("dependencies")}
            yield from coverage_faults(spec, specs)

    def _with_secrets(self) -> list[int]:
        keys = ("secret_arguments", "fixed_arguments")
        defaults = Upstream.objects.values_list("pk", "defaults")
        giving = {pk for pk, given in defaults if any(map(given.get, keys))}
        rows = self._rows.values_list("pk", "upstream", *keys)
        return [pk for pk, upstream, *own in rows if upstream in giving or any(own)]
