"""Suggest changes to the draft from recent traffic."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import Count, Q
from django.db.models.functions import Coalesce
from django.utils import timezone

from audit.log import Actor, Entry, record
from audit.search.query import Search
from orchestrator.models import Call, Kind, State, Task
from plumbing.errors import Conflict
from registry.draft import lock_draft, read_draft, write_draft
from registry.policy.compiled import Policy
from registry.policy.diff import PolicyChange, with_changes
from registry.policy.faults import parse
from registry.policy.names import batch_name, matches
from registry.policy.spec import PolicySpec, TaskTypeSpec
from registry.policy.values import OPERATIONS

PERIOD = timedelta(days=30)
# With fewer tasks, or decisions on a tool, there is no advice.
MIN_SAMPLE = 20
_MAX_TASKS = 10_000
# The votes of one click on "Approve all" follow each other within this.
_ONE_CLICK = timedelta(seconds=5)
_IN_BULK = '"in_bulk": true'


@dataclass(frozen=True)
class Suggestion:
    key: str
    evidence: str
    action: str
    change: PolicyChange


def suggestions(policy: Policy) -> Iterator[Suggestion]:
    since = timezone.now() - PERIOD
    for spec in policy.spec.task_types:
        tasks = Task.objects.filter(type=spec.name, budget_from__gte=since, turns__isnull=False)
        usage = list(tasks.distinct().order_by("-id").values_list("id", "used")[:_MAX_TASKS])
        if len(usage) >= MIN_SAMPLE:
            yield from _budgets(spec, [used for _, used in usage])
            called = Call.objects.filter(task__type=spec.name, created_at__gte=since, admitted=True)
            yield from _idle_scopes(
                policy, spec, set(called.order_by().values_list("tool", flat=True).distinct())
            )
    yield from _always_approved(policy, since)


@transaction.atomic
def apply_suggestion(key: str, *, actor: Actor) -> Suggestion:
    """Put one suggestion into the draft."""
    lock_draft()
    draft = read_draft()
    for found in suggestions(Policy(0, draft)):
        if found.key == key:
            write_draft(parse(PolicySpec, with_changes(draft.document(), [found.change])))
            record(Entry("draft.advised", actor, {"change": str(found.change), "key": key}))
            return found
    raise Conflict("That suggestion no longer holds.")


def _budgets(spec: TaskTypeSpec, usage: list[dict[str, Any]]) -> Iterator[Suggestion]:
    for meter in ("calls", *OPERATIONS):
        amounts = sorted(int(used.get(meter, 0)) for used in usage)
        p95, limit = amounts[math.ceil(0.95 * len(amounts)) - 1], getattr(spec.budget, meter)
        wanted = -(-p95 * 12 // 10)
        if not p95 or wanted == limit:
            continue
        noun = "calls" if meter == "calls" else f"{meter} calls"
        evidence = f"95% of {len(amounts):,} tasks used at most {p95} {noun}."
        if limit is not None and p95 >= limit:
            evidence += f" The present limit of {limit} caps this sample, so they may need more."
        budget = spec.budget.document() | {meter: wanted}
        action = f"Allow {wanted} {noun}, instead of {'any number' if limit is None else limit}"
        yield _for_type(spec, f"{meter} {wanted}", evidence, action, budget=budget)


def _idle_scopes(policy: Policy, spec: TaskTypeSpec, called: set[str]) -> Iterator[Suggestion]:
    needed = {policy.tools[name].needed_scope for name in called & policy.tools.keys()}
    for scope in dict.fromkeys(scope for entry in spec.permissions for scope in entry.scopes):
        if not any(matches(scope, used) for used in needed):
            entries = [
                {"role": entry.role, "scopes": [kept for kept in entry.scopes if kept != scope]}
                for entry in spec.permissions
            ]
            evidence = f"{scope} is granted, and no task has used it."
            yield _for_type(spec, scope, evidence, f"Withdraw {scope}", permissions=entries)


def _always_approved(policy: Policy, since: datetime) -> Iterator[Suggestion]:
    held = Call.objects.filter(held_at__gte=since, kind=Kind.PLAIN, grant_id=None)
    # An item's approval is on its batch's row.
    is_approved = Q(approved_at__isnull=False) | Q(batch__approved_at__isnull=False)
    counts = held.values_list("tool").annotate(
        approved=Count("id", is_approved),
        doubted=Count("id", Q(state=State.REJECTED) | ~Q(edited_signature="")),
    )
    for name, calls, doubted in counts.order_by("tool"):
        tool = policy.tools.get(name)
        if not (tool and tool.risk == "high" and calls >= MIN_SAMPLE and not doubted):
            continue
        approved = held.filter(is_approved, tool=name).values_list(Coalesce("batch", "id"))
        decisions = _decisions({whole for (whole,) in approved}, name, since)
        if decisions >= MIN_SAMPLE:
            before = tool.spec.document()
            covered = f", on {calls:,} calls," if calls > decisions else ""
            yield Suggestion(
                f"tools/{name} medium",
                f"All {decisions:,} decisions{covered} were approvals, without an edit.",
                "Lower its risk to medium, so that only rules and trust hold it",
                PolicyChange("tools", name, before, before | {"risk": "medium"}),
            )


def _decisions(approved: set[UUID], tool: str, since: datetime) -> int:
    """Count the decisions behind these calls and batches. Those approved together are one."""
    votes = Search({"kind": ["call.voted"], "tool": [tool, batch_name(tool)]}, _IN_BULK, since)
    latest: dict[str, datetime] = {}
    clicks = 0
    for vote in itertools.chain.from_iterable(votes.pages()):
        if vote.call in approved and vote.detail.get("in_bulk"):
            approved.remove(vote.call)
            clicks += vote.actor not in latest or abs(latest[vote.actor] - vote.time) > _ONE_CLICK
            latest[vote.actor] = vote.time
    return len(approved) + clicks


def _for_type(spec: TaskTypeSpec, key: str, evidence: str, action: str, **edit: Any) -> Suggestion:
    change = PolicyChange("task_types", spec.name, spec.document(), spec.document() | edit)
    return Suggestion(f"{change.key} {key}", evidence, action, change)
