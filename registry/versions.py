"""Load published policy versions, compiled for the gate."""

import functools
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

from django.db.models import TextField
from django.db.models.expressions import RawSQL

from plumbing.db.sql import fetch
from registry.models import PolicyVersion
from registry.policy.compiled import Policy
from registry.policy.diff import PolicyChange, changes_to
from registry.policy.frozen import FrozenPolicy
from registry.policy.shared_tools import with_shared_tools
from registry.policy.spec import PolicySpec

# Callers can make this query part of one that they run anyway.
NUMBER_IN_FORCE = f"SELECT max(number) FROM {PolicyVersion._meta.db_table}"
_DIGEST = RawSQL("encode(sha256(convert_to(document, 'UTF8')), 'hex')", [], TextField())


def policy_in_force() -> Policy:
    """Return the published policy.

    It asks the database every time, so that a publish holds for the very next call.
    """
    return policy_version(number_in_force())


@functools.lru_cache(maxsize=8)
def policy_version(number: int | None) -> Policy:
    """Return a version, compiled once per process.

    Before the first publish, the policy allows nothing.
    """
    if not number:
        return Policy(0, PolicySpec())
    stored = PolicyVersion.objects.get(number=number)
    return Policy(number, with_shared_tools(stored.document), stored.limits_since)


def number_in_force() -> int:
    return int(fetch(NUMBER_IN_FORCE)[0][0] or 0)


def frozen_version(number: int, *, likely: FrozenPolicy | None = None) -> FrozenPolicy:
    """Return a version for comparing. Version 0 is the empty policy.

    If it is the same as `likely`, as the draft is after a publish, it need not be loaded.
    Otherwise, the texts that it shares with `likely` need not be spelt again.
    """
    stored = PolicyVersion.objects.filter(number=number)
    # A number is used again if its publish was rolled back, as a dry run is.
    slot = _frozen_slot(number, stored.values_list("published_at", flat=True).first())
    if not slot:
        if likely and stored.alias(digest=_DIGEST).filter(digest=likely.digest).exists():
            slot.append(likely)
        else:
            loaded = FrozenPolicy.of(stored.values_list("document", flat=True).first() or {})
            slot.append(replace(loaded, written_today=likely.written_today) if likely else loaded)
    return slot[0]


@functools.lru_cache(maxsize=4)
def _frozen_slot(number: int, published_at: datetime | None) -> list[FrozenPolicy]:
    return []


def version_changes(version: PolicyVersion, keys: Collection[str]) -> list[PolicyChange]:
    """Return what a version did to the objects with these keys, from among its `changed`."""
    stored = PolicyVersion.objects.filter(number__in=[version.number - 1, version.number])
    documents = dict(stored.values_list("number", "document"))
    return changes_to(keys, documents.get(version.number - 1, {}), documents[version.number])
