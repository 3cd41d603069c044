"""Track drift: pinned MCP tools that their server now describes differently."""

from typing import Any

from django.db import transaction

from audit.log import SYSTEM, Entry, record
from plumbing.mcp.targets import pin
from registry.models import Drift
from registry.policy.compiled import Policy, Tool


def has_drifted(tool: Tool) -> bool:
    return bool(tool.pin) and Drift.objects.filter(tool=tool.name, pin=tool.pin).exists()


def drifts(policy: Policy) -> list[Drift]:
    """Return the drifts that still concern the policy. Publishing a new pin ends one."""
    found = Drift.objects.filter(tool__in=[t.name for t in policy.tools.values() if t.pin])
    return [drift for drift in found if drift.pin == policy.tools[drift.tool].pin]


@transaction.atomic
def record_definition(tool: Tool, definition: dict[str, Any] | None) -> None:
    """Record whether the server's present definition matches the pin.

    None means that it is not listed.
    """
    assert tool.pin
    if definition is not None and pin(definition) == tool.pin:
        changed, _ = Drift.objects.filter(tool=tool.name, pin=tool.pin).delete()
        kind = "tool.restored"
    else:
        _, changed = Drift.objects.update_or_create(
            tool=tool.name, pin=tool.pin, defaults={"definition": definition}
        )
        kind = "tool.drifted"
    if changed:
        record(Entry(kind, SYSTEM, {"upstream": tool.upstream.name}, tool=tool.name))
