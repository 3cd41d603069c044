"""Sum up a tool for the top of its page: what it does, who approves, and how it has been used."""

from datetime import timedelta
from functools import cached_property
from typing import Any

from django.urls import reverse

from audit.permissions import READ_LOG
from audit.stats import tallies
from audit.stats.measures import Measure
from audit.stats.periods import Period
from plumbing.text import clip, first_line
from registry.admin.group_members import GroupMembers
from registry.admin.tool_queries import TRUST_MARKS, with_settings_in_effect
from registry.models import Limit, Route, Rule, Tool
from registry.policy.names import matches_any

# These are the codes of a call that was let through and then went wrong.
_FAILURES = (
    *("TIMEOUT", "UNAVAILABLE", "RATE_LIMITED", "UPSTREAM_AUTH", "TOOL_ERROR"),
    *("INVALID_RESULT", "OUTCOME_UNKNOWN"),
)
MARK_WORDS = dict(
    zip(TRUST_MARKS, ("Returns untrusted", "Reads private", "Sends outside"), strict=True)
)


def trust_marks(tool: Any) -> list[str]:
    """Name the marks of a row that has its settings in effect."""
    return [words for mark, words in MARK_WORDS.items() if getattr(tool, f"{mark}_in_effect")]


class ToolOverview:
    """Describe the saved tool, whatever a form that was refused has put on its row.

    The template asks for each part, which is after the view has let go of the draft's lock.
    """

    days = 7

    def __init__(self, pk: int, viewer: Any) -> None:
        self.tool = with_settings_in_effect(Tool.objects.select_related("upstream")).get(pk=pk)
        self._viewer = viewer
        recent = Period.last(timedelta(days=self.days), tallies.HOUR)
        self._period = recent.narrowed(tool=self.tool.name)

    def about(self) -> str:
        return clip(first_line(self.tool.description), 240)

    def request(self) -> str:
        tool = self.tool
        by_kind: dict[str, str] = {
            "http": f"{tool.http_method} {tool.http_path}",
            "mcp": tool.mcp_name or tool.name,
            "postgres": clip(tool.sql_statement, 120),
            "python": tool.python_function,
            "webhook": tool.webhook_event or tool.name,
        }
        return by_kind[tool.upstream.kind]

    def marks(self) -> list[str]:
        return trust_marks(self.tool)

    def is_always_held(self) -> bool:
        return self.tool.risk_in_effect in ("high", "critical")

    def approvers(self) -> dict[str, Any]:
        name, reviewers = self.tool.route_in_effect, GroupMembers()
        route = Route.objects.filter(name=name).first() if name else Route()
        if route is None:
            return {"text": f'Its route "{name}" does not exist'}
        return {"text": reviewers.describe(route), "are_too_few": reviewers.are_too_few(route)}

    @cached_property
    def rules(self) -> list[Rule]:
        return [rule for rule in Rule.objects.all() if matches_any(rule.tools, self.tool.name)]

    @cached_property
    def limits(self) -> list[Limit]:
        return [each for each in Limit.objects.all() if matches_any(each.tools, self.tool.name)]

    def use(self) -> dict[str, str]:
        tallies.catch_up()
        decisions, outcomes = map(self._period.counts, (Measure.DECISION, Measure.OUTCOME))
        figures = {
            "Calls": decisions.number(),
            "Held": decisions.number(["hold"]),
            "Refused": decisions.number() - decisions.number(["allow", "hold"]),
            # A refusal is an outcome too, and the gate has a rate limit of its own.
            "Failed": outcomes.number(_FAILURES) - decisions.number(_FAILURES),
        }
        return {label: f"{number:,}" for label, number in figures.items()}

    def log_link(self) -> str:
        if not self._viewer.has_perm(READ_LOG):
            return ""
        assert self._period.since
        since = self._period.since.isoformat()
        return reverse("events", query={"tool": self.tool.name, "since": since})
