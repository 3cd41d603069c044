"""Pinned MCP tools whose server now describes them differently."""

from typing import Any

from django.db import transaction

from audit.log import SYSTEM, Entry, record
from plumbing.mcp.targets import pin
from registry.models import Drift
from registry.policy.compiled import Policy, Tool


def has_drifted(tool: Tool) -> bool:
    return bool(tool.pin) and Drift.objects.filter(tool=tool.name, pin=tool.pin).exists()


def drifts(policy: Policy) -> list[Drift]:
    """Those that still concern the policy: publishing a new pin settles one."""
    found = Drift.objects.filter(tool__in=[t.name for t in policy.tools.values() if t.pin])
    return [drift for drift in found if drift.pin == policy.tools[drift.tool].pin]


@transaction.atomic
def record_definition(tool: Tool, definition: dict[str, Any] | None) -> None:
    """What the server says of the tool now. None if it no longer lists it."""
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
