"""Ask a running MCP server, or the installed packages, which tools they offer."""

import time
from typing import Any

from audit.log import Actor
from plumbing import plugins
from plumbing.errors import Problem
from plumbing.http.outbound import ExchangeFailed
from registry import importers
from registry.importers import FoundTool, FoundTools
from registry.importers.base import tool_name
from registry.models import Upstream
from registry.policy.faults import parse
from registry.policy.spec import UpstreamSpec
from registry.upstreams.auth import authorise, mcp_target, reveal_for
from registry.upstreams.connection_log import before_listing, record_listing
from registry.upstreams.credentials import CredentialUnavailable
from registry.versions import policy_in_force

ASK_TIMEOUT_S = 30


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
