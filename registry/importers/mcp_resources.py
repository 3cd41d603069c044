"""Describe an MCP server's resources as read tools, so that the policy governs them."""

import re
from typing import Any

from registry.importers.base import FoundTool, tool_name

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*(?=:)")
# A list that is cut cannot be given to a host.
_LIST_CHARS = 200_000


def resource_tools(upstream: str, resources: list[str], templates: list[str]) -> list[FoundTool]:
    """Return the tools for a server that lists these resource URIs and URI templates."""
    if not resources and not templates:
        return []
    uri: dict[str, Any] = {"type": "string", "description": "As a list or a link gave it."}
    schemes = [_SCHEME.match(each) for each in (*resources, *templates)]
    if all(schemes):
        # By this, /mcp knows which server to ask for a URI.
        names = sorted({re.sub(r"[+.]", r"\\\g<0>", scheme[0]) for scheme in schemes if scheme})
        uri["pattern"] = f"^({'|'.join(names)}):"
    reading = {"input_schema": {"type": "object", "required": ["uri"], "properties": {"uri": uri}}}
    cursor = {"type": "string", "description": "The nextCursor of the page before."}
    listing = {
        "input_schema": {"type": "object", "properties": {"cursor": cursor}},
        "max_result_chars": _LIST_CHARS,
    }
    offered: list[tuple[str, str, str, dict[str, Any]]] = [
        ("resources/read", "read_resource", "Reads a resource", reading)
    ]
    if resources:
        offered.append(("resources/list", "list_resources", "Lists the resources", listing))
    if templates:
        about = "Lists the URI templates for further resources"
        offered.append(("resources/templates/list", "list_resource_templates", about, listing))
    return [
        FoundTool(
            method,
            {
                "name": tool_name(f"{upstream}.{name}"),
                "description": f"{about} of {upstream}.",
                "operation": "read",
                "mcp": {"method": method},
                **keys,
            },
        )
        for method, name, about, keys in offered
    ]
