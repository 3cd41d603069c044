"""Say in plain sentences what a change to the policy does."""

from collections import defaultdict
from collections.abc import Set

from plumbing.text import counted
from registry.policy.compiled import Policy
from registry.policy.diff import PolicyChange
from registry.publishing.summary import (
    approvals,
    escapes,
    limits,
    permissions,
    policy_tests,
    settings,
    tools,
)
from registry.publishing.summary.comparison import Comparison
from registry.publishing.summary.sentences import Effect, Sentence, some

__all__ = ["Sentence", "counts", "summarise"]


def summarise(
    before: Policy, after: Policy, changes: list[PolicyChange], *, doubted: Set[str] = frozenset()
) -> list[Sentence]:
    """Return sentences that cover every change, with those that loosen the policy first.

    `doubted` has the keys of changes that may not work as meant. None of them is said to tighten.
    """
    compared = Comparison(before, after, changes)
    parts = (tools, permissions, approvals, limits, escapes, settings, policy_tests)
    sentences = [sentence for part in parts for sentence in part.sentences(compared)]
    sentences = [
        each._replace(effect=Effect.OTHER)
        if each.effect == Effect.TIGHTENS and not doubted.isdisjoint(each.keys)
        else each
        for each in sentences
    ]
    covered = {key for sentence in sentences for key in sentence.keys}
    sentences += counts([change for change in changes if change.key not in covered])
    return sorted(sentences, key=lambda sentence: list(Effect).index(sentence.effect))


def counts(changes: list[PolicyChange]) -> list[Sentence]:
    """Name the changes by kind, which takes no sound policy."""
    groups = defaultdict(list)
    for change in changes:
        groups[change.noun, change.action].append(change)
    done = {"add": "added", "remove": "removed", "change": "changed"}
    return [
        Sentence(
            f"{counted(len(group), noun)} {done[action]}: {some(c.name for c in group)}.",
            keys=[change.key for change in group],
        )
        for (noun, action), group in groups.items()
    ]
