"""Read other people's descriptions of tools. What they say is a suggestion for a person."""

from pathlib import Path
from typing import Any

from plumbing import documents
from plumbing.errors import Problem
from registry.importers import openapi, tool_lists
from registry.importers.base import FoundTool, FoundTools

__all__ = ["FoundTool", "FoundTools", "read_file", "read_value"]


def read_file(raw: bytes, upstream_kind: str, *, path: Path | None = None) -> FoundTools:
    """Read the tools in a file. Given its `path`, references to files beside it are followed."""
    try:
        return read_value(documents.read(raw, foreign=True).value, upstream_kind, path=path)
    except documents.BadDocument as error:
        raise Problem(str(error)) from None


def read_value(value: Any, upstream_kind: str, *, path: Path | None = None) -> FoundTools:
    """Read the tools in a parsed document, whose kind is recognised by its content."""
    if isinstance(value, dict) and value.keys() & {"openapi", "swagger"}:
        if upstream_kind != "http":
            raise Problem("An OpenAPI document needs an upstream of kind http.")
        return openapi.read(value, path)
    if upstream_kind not in ("http", "mcp", "webhook"):
        raise Problem(f"A tool list cannot be imported into an upstream of kind {upstream_kind}.")
    return tool_lists.read(value, upstream_kind)
