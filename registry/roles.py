"""Define the four roles, and everything that each may do."""

from collections.abc import Iterable

from django.db import models

from audit.permissions import (
    ERASE,
    READ_LOG,
    READ_MATCHES,
    READ_SLOS,
    RECORD_INCIDENTS,
    SEE_ALERTS,
    SET_TARGETS,
)


class Role(models.TextChoices):
    ADMIN = "admin", "Admin: people, keys, upstream addresses and credentials"
    GOVERNANCE = "governance", "Governance: edits and publishes the policy"
    REVIEWER = "reviewer", "Reviewer: decides held calls"
    AUDITOR = "auditor", "Auditor: reads the log"


PUBLISH = "registry.publish"
SET_ADDRESS = "registry.set_upstream_address"
SEE_UPSTREAMS = "registry.view_upstream"
MANAGE_TOKENS = "registry.manage_tokens"
MANAGE_PEOPLE = "registry.change_person"
MANAGE_CHANNELS = "notifications.change_channel"
SET_CREDENTIALS = "registry.change_credential"
CREATE_KEYS = "registry.add_key"
IMPORT = "registry.add_tool"
RESET_TASKS = "orchestrator.change_rollingtask"
HALT = "orchestrator.halt"
GOVERN = "registry.govern"
DECIDE = "approvals.decide"
CALL_TOOLS = "orchestrator.call_tools"


def _on(*model_names: str, actions: str = "view add change delete") -> set[str]:
    return {f"registry.{action}_{name}" for name in model_names for action in actions.split()}


_PERMISSIONS: dict[str, set[str]] = {
    Role.ADMIN: {
        *_on("upstream", "credential", "host"),
        *_on("hostregistration", actions="view change"),
        *_on("person", "key", actions="view add change"),
        *(f"notifications.{action}_channel" for action in ("view", "add", "change")),
        "notifications.view_notification",
        SET_ADDRESS,
        MANAGE_TOKENS,
        ERASE,
        SEE_ALERTS,
        HALT,
        PUBLISH,
    },
    Role.GOVERNANCE: {
        *_on("tool", "dependency", "rule", "route", "tasktype", "agent", "agenttasktype"),
        *_on("limit", "policytest"),
        *_on("permissionpolicy", "permission", "budgetpolicy", "toollimit", "argumenttotal"),
        *_on("upstream", "governance", actions="view change"),
        *_on("key", actions="view add change"),
        RESET_TASKS,
        HALT,
        GOVERN,
        READ_MATCHES,
        READ_SLOS,
        SET_TARGETS,
        SEE_ALERTS,
        RECORD_INCIDENTS,
        PUBLISH,
    },
    Role.REVIEWER: {DECIDE, RECORD_INCIDENTS},
    Role.AUDITOR: {READ_LOG, READ_MATCHES, READ_SLOS, SEE_ALERTS, RECORD_INCIDENTS},
}


def roles_with(permission: str) -> list[str]:
    return [str(role) for role, held in _PERMISSIONS.items() if permission in held]


def permissions_of(roles: Iterable[str]) -> set[str]:
    return {permission for role in roles for permission in _PERMISSIONS.get(role, ())}
