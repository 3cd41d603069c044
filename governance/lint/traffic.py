"""Find what recent calls show to be wrong with the policy."""

from collections import Counter
from collections.abc import Iterator

from orchestrator.models import IN_WINDOW, Call, Kind, RollingTask
from registry.policy.compiled import Policy

_CALLS_READ = 50_000
# One may well be a lost answer.
_MIN_JOINED = 2


def swallowed_repeats(policy: Policy) -> Iterator[tuple[str, str]]:
    """Name each tool whose repeated writes were taken for resends, with the advice."""
    latest = Call.objects.order_by("-id").values("id")[:_CALLS_READ]
    joined = Call.objects.filter(id__in=latest, kind=Kind.JOINED, flags=[IN_WINDOW])
    for name, count in Counter(joined.values_list("tool", flat=True)).items():
        tool = policy.recorded_tool(name)
        if tool and count >= _MIN_JOINED and tool.spec.resend_window_s and not tool.safe_to_repeat:
            yield (
                tool.name,
                f"{count:,} recent calls repeated one that had just succeeded, and were not sent. "
                "If it is meant to be repeated, as a key press is, set `resend_window_s: 0`. "
                "A call whose answer was lost could then be sent twice.",
            )


def toolless_mcp_agents(policy: Policy) -> Iterator[tuple[str, str]]:
    """Name each agent that is used over MCP, where the policy gives it nothing."""
    in_use = RollingTask.objects.filter(person=None, key__revoked_at=None).values_list(
        "key__agent", flat=True
    )
    for name in set(in_use) & policy.agents.keys():
        for task_type in policy.agents[name].task_types[:1]:
            is_by_role = any(entry.scopes for entry in policy.task_types[task_type].permissions)
            if is_by_role and not policy.scopes(agent=name, task_type=task_type, role=""):
                yield (
                    name,
                    f'Its key is used over MCP, where its tasks have no user, and "{task_type}" '
                    "grants only to named roles. So it gets no tools there. Give scopes to the "
                    'role "*".',
                )
