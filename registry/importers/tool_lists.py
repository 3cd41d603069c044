"""Import tool lists as OpenAI, Anthropic, Gemini and MCP write them."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.mcp.definitions import needs_tasks
from plumbing.mcp.targets import pin
from registry.importers import contracts
from registry.importers.base import CannotImport, FoundTool, FoundTools, tool_name
from registry.importers.dialects import from_gemini
from registry.policy.bindings import HOST_HINTS

_LISTS = ("tools", "functions", "functionDeclarations", "function_declarations", "result")
_JSON_SCHEMAS = ("inputSchema", "input_schema", "parametersJsonSchema", "parameters_json_schema")


def read(value: Any, upstream_kind: str) -> FoundTools:
    entries = list(_entries(value))
    if not any("name" in entry for entry in entries):
        raise Problem("This is neither an OpenAPI document nor a list of tools.")
    listing = FoundTools()
    for entry in entries:
        try:
            listing.found.append(FoundTool(entry.get("name", ""), _tool(entry, upstream_kind)))
        except CannotImport as error:
            listing.skipped.append((str(entry.get("name") or jsontext.brief(entry)), str(error)))
    return listing


def _entries(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, list):
        for item in value:
            yield from _entries(item)
    elif isinstance(value, dict):
        wrappers = [value[key] for key in (*_LISTS, "function") if value.get(key) is not None]
        yield from _entries(wrappers) if wrappers else [value]


def _tool(entry: dict[str, Any], upstream_kind: str) -> dict[str, Any]:
    name = entry.get("name")
    if not isinstance(name, str) or entry.get("type") not in (None, "function", "custom"):
        raise CannotImport("It is not a function: the provider runs it itself.")
    if "format" in entry:
        raise CannotImport("It takes free text, not JSON arguments.")
    if upstream_kind == "mcp" and needs_tasks(entry):
        raise CannotImport("It runs only as an MCP task, which the gateway does not start.")
    hints = entry.get("annotations") if isinstance(entry.get("annotations"), dict) else {}
    schema = next((entry[key] for key in _JSON_SCHEMAS if entry.get(key) is not None), None)
    tool: dict[str, Any] = {
        "name": tool_name(name),
        "description": entry.get("description") or "",
        "input_schema": schema or from_gemini(entry.get("parameters") or {"type": "object"}),
        # The server may lie, so a person confirms this. No other hint is taken.
        "operation": "read" if hints and hints.get("readOnlyHint") is True else "write",
    }
    if entry.get("outputSchema"):
        tool["output_schema"] = entry["outputSchema"]
    if upstream_kind == "mcp":
        tool["mcp"] = {"name": name} | ({"pin": pin(entry)} if "inputSchema" in entry else {})
        if isinstance(entry.get("title"), str):
            tool["mcp"]["title"] = entry["title"]
        # These are for MCP hosts, and decide nothing here.
        tool["mcp"]["annotations"] = {k: hints[k] for k in HOST_HINTS if hints and k in hints}
    elif upstream_kind == "http":
        tool["http"] = {"method": "POST", "path": f"/{quote(name, safe='')}"}
    return tool | contracts.read(entry, tool["input_schema"])
