"""Define the kinds of upstream, and how a tool maps onto each. HTTP is in `http_binding`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from registry.policy.base import Spec
from registry.policy.values import PositiveCount, Text

UpstreamKind = Literal["http", "mcp", "postgres", "python", "webhook"]
McpMethod = Literal["tools/call", "resources/read", "resources/list", "resources/templates/list"]
# These annotations of an MCP tool are passed on to hosts, if they have these types.
HOST_HINTS = {"title": str, "destructiveHint": bool, "openWorldHint": bool}
SessionScope = Literal["user", "task", "agent", "shared"]
# The key under which a tool says how it maps onto an upstream of each kind.
BINDING_KEYS = {
    "http": "http",
    "mcp": "mcp",
    "postgres": "sql",
    "python": "python",
    "webhook": "webhook",
}


class McpSpec(Spec):
    name: Text | None = None
    # A digest of the definition that was approved.
    pin: Text | None = None
    # A read of the server's resources is a tool too, so that the same policy governs it.
    method: McpMethod = "tools/call"
    # These are passed on to MCP hosts.
    title: Text = ""
    annotations: dict[Text, Any] = {}


class SqlSpec(Spec):
    statement: Text
    max_rows: Annotated[PositiveCount, Field(le=10_000)] = 100


class PythonSpec(Spec):
    function: Text


class WebhookSpec(Spec):
    event: Text | None = None
