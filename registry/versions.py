"""Load published policy versions, compiled for the gate."""

import functools

from plumbing.db.sql import fetch
from registry.models import PolicyVersion
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec

# Callers can make this query part of one that they run anyway.
NUMBER_IN_FORCE = f"SELECT max(number) FROM {PolicyVersion._meta.db_table}"


def policy_in_force() -> Policy:
    """Return the published policy.

    It asks the database every time, so that a publish holds for the very next call.
    """
    return policy_version(fetch(NUMBER_IN_FORCE)[0][0])


@functools.lru_cache(maxsize=8)
def policy_version(number: int | None) -> Policy:
    """Return a version, compiled once per process.

    Before the first publish, the policy allows nothing.
    """
    if not number:
        return Policy(0, PolicySpec())
    return Policy(number, parse(PolicySpec, PolicyVersion.objects.get(number=number).document))
