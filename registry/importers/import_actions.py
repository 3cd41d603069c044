"""Bring an importer's findings into the draft, without undoing what staff have set."""

import itertools
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from django.db import transaction

from audit.log import Actor, Entry, record
from plumbing import jsontext, plugins
from plumbing.errors import NotFound, Problem
from plumbing.http.outbound import ExchangeFailed
from plumbing.text import suggestion
from registry import importers
from registry.draft import lock_draft
from registry.importers import FoundTool, FoundTools
from registry.importers.base import tool_name
from registry.models import Tool, Upstream
from registry.policy.checks import object_faults
from registry.policy.diff import PolicyChange
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.names import wire_name
from registry.policy.spec import ToolSpec, UpstreamSpec
from registry.upstreams.auth import authorise, mcp_target, reveal_for
from registry.upstreams.connection_log import before_listing, record_listing
from registry.upstreams.credentials import CredentialUnavailable
from registry.versions import policy_in_force

ASK_TIMEOUT_S = 30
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


def list_upstream_tools(upstream: Upstream, *, actor: Actor) -> FoundTools:
    """Return what a live MCP server, or the installed packages, offer."""
    if upstream.kind == "python":
        return _installed_functions()
    if upstream.kind != "mcp":
        raise Problem(f"An upstream of kind {upstream.kind} cannot be asked. Give a file.")
    try:
        tools = _list_tools(parse(UpstreamSpec, upstream.document()), actor)
    except (CredentialUnavailable, ExchangeFailed, ValueError, Problem) as error:
        raise Problem(f"Could not list the tools of {upstream.name}: {error}") from None
    return importers.read_value(tools, "mcp") if tools else FoundTools()


def _list_tools(upstream: UpstreamSpec, actor: Actor) -> list[dict[str, Any]]:
    # This is imported here, because the SDK takes a second to load.
    from plumbing.mcp.sessions import list_once

    auth, published = upstream.auth, policy_in_force()
    try:
        before_listing.send(UpstreamSpec)
        if auth:
            reveal_for(upstream, auth, published)
    except (CredentialUnavailable, Problem) as error:
        record_listing(upstream, auth, purpose="import", actor=actor, refused=str(error))
        raise
    record_listing(upstream, auth, purpose="import", actor=actor)
    deadline = time.monotonic() + ASK_TIMEOUT_S
    access = authorise(upstream, auth, published=published, deadline=deadline, actor=actor)
    return list_once(mcp_target(upstream, access), timeout_s=ASK_TIMEOUT_S)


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


def _installed_functions() -> FoundTools:
    listing = FoundTools()
    for name in plugins.names():
        try:
            function = plugins.load(name)
        except plugins.BadFunction as error:
            listing.skipped.append((name, str(error)))
            continue
        tool = {
            "name": tool_name(name),
            "description": function.description,
            "input_schema": function.model.model_json_schema(),
            "python": {"function": name},
            "operation": "write",
        }
        listing.found.append(FoundTool(name, tool))
    return listing
