"""Count what the agents have been doing in the last day. It shows no argument and no user."""

from datetime import timedelta
from typing import NamedTuple

from audit.stats import tallies
from audit.stats.measures import Measure
from audit.stats.periods import Counts, Period
from governance.dashboards import LogLinks
from governance.outcomes import FAILED, SUCCEEDED, by_kind

_ROWS = 8


class ActivityRow(NamedTuple):
    name: str
    # For each column: the number, and a link to its calls or a blank.
    figures: list[tuple[int, str]]


class Activity(NamedTuple):
    total: ActivityRow
    by_agent: list[ActivityRow]
    by_tool: list[ActivityRow]


def recent_activity(links: LogLinks) -> Activity:
    tallies.catch_up()
    day = Period.last(timedelta(days=1))

    def row(name: str, period: Period, decisions: Counts, outcomes: Counts) -> ActivityRow:
        ended = by_kind(outcomes, decisions)
        columns = [
            (decisions.number(), ""),
            *((ended[kind], kind.search) for kind in (SUCCEEDED, FAILED)),
            (decisions.number(["hold"]), "was:held"),
            (decisions.number() - decisions.number(["allow", "hold"]), "was:refused"),
        ]
        return ActivityRow(name, [(n, links.to(period, filters)) for n, filters in columns])

    def busiest(dimension: str) -> list[ActivityRow]:
        decisions = day.counts_by(Measure.DECISION, dimension)
        outcomes = day.counts_by(Measure.OUTCOME, dimension)
        return [
            row(name, day.narrowed(**{dimension: name}), decisions[name], outcomes[name])
            for name in sorted(decisions, key=lambda name: -decisions[name].number())[:_ROWS]
        ]

    total = row("", day, day.counts(Measure.DECISION), day.counts(Measure.OUTCOME))
    return Activity(total, busiest("agent"), busiest("tool"))
