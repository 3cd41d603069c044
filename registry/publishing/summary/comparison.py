"""Hold the two policies that a summary compares."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from plumbing.text import counted
from registry.policy.access import Access
from registry.policy.base import Spec
from registry.policy.compiled import Policy
from registry.policy.diff import PolicyChange
from registry.policy.spec import RouteSpec
from registry.publishing.reviewers import Reviewers, approvers, spelt
from registry.publishing.summary.sentences import Effect, duration


class Comparison:
    def __init__(self, before: Policy, after: Policy, changes: list[PolicyChange]) -> None:
        self.before, self.after, self._changes = before, after, changes
        self.had, self.has = Access(before), Access(after)

    def changed(self, section: str) -> Iterator[tuple[str, Any, Any]]:
        """Yield the key of each change in a section, with the object before and after, or None."""
        old, new = (
            {spec.name: spec for spec in getattr(policy.spec, section)}
            for policy in (self.before, self.after)
        )
        for change in self._changes:
            if change.section == section:
                yield change.key, old.get(change.name), new.get(change.name)

    @cached_property
    def _people(self) -> Reviewers:
        return Reviewers()

    def staffed(self, route: RouteSpec) -> str:
        """Say who must approve, and how many such people there are now."""
        size = self._people.count(route.group)
        so_far = " so far" if self._people.may_grow(route.group) else ""
        is_short = size < route.quorum
        if route.group:
            return f"{approvers(route)}, which has {spelt(size, 'member')}{so_far}"
        return approvers(route) + (f" (the role has {spelt(size, 'holder')}{so_far})" * is_short)


def joined_by(route: RouteSpec) -> str:
    """Say who else may approve once a call has waited, as the end of a sentence."""
    after_s = route.escalate_after_s
    return f", with {route.escalate_to} joining after {duration(after_s)}" if after_s else ""


def granting(route: RouteSpec) -> str:
    """Say what one approval on this route may cover."""
    if not (most := route.grants):
        return "only the call that they see"
    return f"up to {counted(most.max_calls, 'further call')} within {duration(most.max_s)}, unseen"


def grants_more(old: RouteSpec, new: RouteSpec) -> bool:
    had, has = old.grants, new.grants
    return bool(has and (not had or has.max_calls > had.max_calls or has.max_s > had.max_s))


def route_effect(old: RouteSpec, new: RouteSpec) -> Effect:
    if new.quorum < old.quorum or (old.group and not new.group) or grants_more(old, new):
        return Effect.LOOSENS
    if old.group not in (None, new.group) or new.escalate_to not in (None, old.escalate_to):
        return Effect.MAY_LOOSEN
    if new.escalate_after_s and new.escalate_after_s < (old.escalate_after_s or 0):
        return Effect.MAY_LOOSEN
    is_same = (old.group, old.quorum) == (new.group, new.quorum)
    return Effect.OTHER if is_same else Effect.TIGHTENS


def differences(old: Spec, new: Spec) -> dict[str, tuple[Any, Any]]:
    """Return the keys that differ between two objects of a kind, with both values."""
    theirs = vars(new)
    return {key: (had, theirs[key]) for key, had in vars(old).items() if had != theirs[key]}
