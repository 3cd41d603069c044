"""Bring an importer's findings into the draft, without undoing what staff have set."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from django.db import transaction

from audit.log import Actor, Entry, record
from plumbing import jsontext
from plumbing.errors import NotFound
from plumbing.text import suggestion
from registry.draft import lock_draft
from registry.importers import FoundTool, FoundTools
from registry.models import Tool, Upstream
from registry.policy.checks import object_faults
from registry.policy.diff import PolicyChange
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.names import wire_name
from registry.policy.spec import ToolSpec

# The source decides these keys. The rest, such as operation and risk, it only suggests once.
_FROM_THE_SOURCE = ("description", "input_schema", "output_schema", "http", "python")


@dataclass(frozen=True)
class ImportCandidate:
    label: str
    spec: ToolSpec
    change: PolicyChange
    # What the source said, to tell later which values staff have changed.
    source: dict[str, Any]

    @property
    def is_unchanged(self) -> bool:
        return jsontext.digest(self.change.before) == jsontext.digest(self.change.after)


@dataclass
class ImportPreview:
    candidates: list[ImportCandidate] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    warning: str = ""


def find_upstream(name: str) -> Upstream:
    if upstream := Upstream.objects.filter(name=name).first():
        return upstream
    hint = suggestion(name, Upstream.objects.values_list("name", flat=True))
    raise NotFound(f'There is no upstream "{name}".{hint} Create it first, with its address.')


def preview(upstream: Upstream, listing: FoundTools, *, prefix: str = "") -> ImportPreview:
    result = ImportPreview(skipped=list(listing.skipped))
    if listing.base_path and not urlsplit(upstream.url).path.rstrip("/").endswith(
        listing.base_path
    ):
        result.warning = f"The document expects the upstream's URL to end in {listing.base_path}."
    rows = list(Tool.objects.prefetch_related("upstream", "route", "dependencies__tool"))
    own = [row for row in rows if row.upstream_id == upstream.pk]
    # A tool is found by what its source calls it, so that staff may rename it.
    by_label = {row.imported["label"] if row.imported else row.mcp_name: row for row in own}
    by_name = {row.name: row for row in own if not row.imported}
    taken = {wire_name(row.name) for row in rows}
    for found in listing.found:
        name = prefix + found.tool["name"]
        row = by_label.pop(found.label, None) or by_name.pop(name, None)
        name = row.name if row else _free_name(name, upstream.name, taken)
        taken.add(wire_name(name))
        try:
            result.candidates.append(_candidate(found, name, upstream, row))
        except InvalidPolicy as invalid:
            result.skipped.append((found.label, str(invalid.faults[0])))
    return result


@transaction.atomic
def import_tools(
    upstream: Upstream,
    listing: FoundTools,
    *,
    actor: Actor,
    prefix: str = "",
    only: Collection[str] | None = None,
) -> ImportPreview:
    """Write the tools into the draft, and return what was taken.

    `only` holds the labels to take.
    """
    lock_draft()
    result = preview(upstream, listing, prefix=prefix)
    result.candidates = [c for c in result.candidates if only is None or c.label in only]
    rows = {row.name: row for row in upstream.tools.all()}
    for candidate in result.candidates:
        row = rows.get(candidate.spec.name) or Tool()
        row.imported = candidate.source
        row.store(candidate.spec)
    changes = [str(c.change) for c in result.candidates if not c.is_unchanged]
    record(Entry("draft.imported", actor, {"upstream": upstream.name, "changes": changes}))
    return result


def _candidate(
    found: FoundTool, name: str, upstream: Upstream, row: Tool | None
) -> ImportCandidate:
    fresh = parse(ToolSpec, found.tool | {"name": name, "upstream": upstream.name})
    new = fresh.document()
    source = {key: jsontext.digest(new.get(key)) for key in _FROM_THE_SOURCE} | {
        "label": found.label
    }
    before, spec = None, fresh
    if row:
        before = parse(ToolSpec, row.document()).document()
        # Without a record of the last import, every value counts as set by staff.
        untouched = [
            k
            for k in _FROM_THE_SOURCE
            if jsontext.digest(before.get(k)) == (row.imported or {}).get(k)
        ]
        merged = before | {key: new.get(key) for key in [*untouched, "mcp"]}
        spec = parse(ToolSpec, {key: value for key, value in merged.items() if value is not None})
    if faults := list(object_faults(spec)):
        raise InvalidPolicy(faults)
    return ImportCandidate(
        found.label, spec, PolicyChange("tools", name, before, spec.document()), source
    )


def _free_name(name: str, upstream_name: str, taken: set[str]) -> str:
    numbered = (f"{upstream_name}.{name}_{n}" for n in itertools.count(2))
    names = itertools.chain([name, f"{upstream_name}.{name}"], numbered)
    return next(name for name in names if wire_name(name) not in taken)
