"""Say which rights a change to a policy takes, be it from a file, a form or a rollback."""

from typing import Any

from plumbing import jsontext
from registry.policy.diff import PolicyChange
from registry.policy.faults import parse
from registry.policy.fixed_arguments import FixedArguments
from registry.policy.spec import UpstreamSpec
from registry.roles import GOVERN, SET_ADDRESS

_FIXED = "fixed_arguments"


def permissions_for(change: PolicyChange) -> list[str]:
    """Return the permissions that it takes, besides the one to publish."""
    needed = [SET_ADDRESS] if _changes_access(change) or sets_credential(change) else []
    return [*needed, GOVERN] if _is_governed(change) else needed


def sets_credential(change: PolicyChange) -> bool:
    """Say whether it changes which credentials a tool's arguments carry, or to which upstream."""
    if change.after is None or change.section not in ("tools", "upstreams"):
        return False
    old, new = (_settings(change, side) for side in (change.before, change.after))
    had, has = (FixedArguments(side.get(_FIXED, {})).credentials for side in (old, new))
    return had != has or (bool(has) and old.get("upstream") != new.get("upstream"))


def _changes_access(change: PolicyChange) -> bool:
    if change.section != "upstreams":
        return False
    old, new = (side and parse(UpstreamSpec, side).access for side in (change.before, change.after))
    return old != new


def _is_governed(change: PolicyChange) -> bool:
    if change.section == "upstreams" and change.after is None:
        return False
    if change.section not in ("tools", "upstreams"):
        return True
    old, new = (_without_credentials(_settings(change, s)) for s in (change.before, change.after))
    return old != new


def _settings(change: PolicyChange, side: dict[str, Any] | None) -> dict[str, Any]:
    """Return what one side of the change says about tools."""
    return dict((side or {}).get("defaults", {}) if change.section == "upstreams" else side or {})


def _without_credentials(settings: dict[str, Any]) -> str:
    fixed = FixedArguments(settings.get(_FIXED, {}))
    rest = {key: value for key, value in settings.items() if key != _FIXED}
    # An empty mapping says that the tool takes none from the defaults.
    return jsontext.digest([rest, fixed.values, settings.get(_FIXED) == {}])
