"""Find and count calls in their index."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from uuid import UUID

from django.db import connection
from django.utils import timezone

from audit.calls import index, terms
from audit.calls.logged_call import LoggedCall
from audit.calls.query import ANY_RULE, Query
from plumbing.errors import Problem

MAX_COUNTED = 10_000
FACETS = {
    "outcome": "outcome",
    "tool": "tool",
    "agent": "agent",
    "user": '"user"',
    "approver": "unnest(approvers)",
    "rule": "unnest(rules)",
}
_VALUES_IN_FACET, _BARS, _READ_AT_ONCE, _PARTS_TRIED = 8, 60, 200, 8
_STEPS_S = [1, 5, 15, 60, 300, 900, 3600, 10_800, 21_600, 86_400, 604_800, 2_592_000, 31_536_000]
_NEWEST_FIRST = "ORDER BY time DESC, call DESC"
_EPOCH = datetime.fromtimestamp(0, UTC)
# Asked for only a page, the planner would walk the whole log by time in the hope of early matches.
_FOUND = f"""
    WITH found AS MATERIALIZED (
        SELECT {{columns}} FROM {index.TABLE} WHERE {{where}}
        {_NEWEST_FIRST} LIMIT {MAX_COUNTED + 1}
    )
"""
_PAGE = f"""(
    SELECT json_agg(ARRAY[time::text, call::text] {_NEWEST_FIRST})
    FROM (SELECT time, call FROM found {_NEWEST_FIRST} LIMIT %(size)s) AS page
)"""
_FACET = f"""(
    SELECT json_agg(json_build_array(value, number) ORDER BY number DESC, value) FROM (
        SELECT value, count(*) AS number FROM (SELECT {{value}} AS value FROM found) AS each
        WHERE value <> '' GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {_VALUES_IN_FACET}
    ) AS usual
)"""
_STEP = f"""(
    SELECT min(step) FROM unnest(ARRAY{_STEPS_S}) AS step
    WHERE step * {_BARS}::bigint >= (SELECT date_part('epoch', max(clock) - min(clock)) FROM found)
)"""
_HISTOGRAM = f"""(
    SELECT json_agg(json_build_array(bar, outcome, number)) FROM (
        SELECT floor((date_part('epoch', clock) + %(offset)s) / {_STEP})::bigint AS bar, outcome,
            count(*) AS number
        FROM found GROUP BY 1, 2
    ) AS bars
)"""


class Place(NamedTuple):
    """A place is where a call stands in the list."""

    time: datetime
    call: UUID

    @property
    def cursor(self) -> str:
        return f"{(self.time - _EPOCH) // timedelta(microseconds=1)}.{self.call.hex}"

    @classmethod
    def parse(cls, cursor: str) -> "Place":
        microseconds, _, call = cursor.partition(".")
        with suppress(ValueError, OverflowError):
            return cls(_EPOCH + timedelta(microseconds=int(microseconds)), UUID(call))
        raise Problem("cursor: This is not a cursor that we gave out.")


class Overview(NamedTuple):
    """An overview describes the matches, or the newest of them if there are too many to count."""

    facets: dict[str, list[tuple[str, int]]]
    step: timedelta
    # The number of calls with each outcome, by the start of their step.
    bars: dict[datetime, dict[str, int]]


@dataclass(frozen=True)
class Found:
    calls: list[LoggedCall]
    next: Place | None
    count: int
    count_is_exact: bool
    overview: Overview | None


class CallSearch:
    def __init__(self, query: Query) -> None:
        self.query = query

    def page(self, size: int, before: Place | None = None, *, overview: bool = False) -> Found:
        offset = timezone.localtime().utcoffset() or timedelta(0)
        columns, asked = "time, call", ["(SELECT count(*) FROM found)", _PAGE]
        if overview:
            columns += (
                f', {self.query.clock} AS clock, outcome, tool, agent, "user", approvers, rules'
            )
            asked += [_STEP, _HISTOGRAM, *(_FACET.format(value=v) for v in FACETS.values())]
        statement = f"{_FOUND} SELECT {', '.join(asked)}"
        [(count, page, *rest)] = self._ask(
            statement, columns=columns, size=size + 1, offset=offset.total_seconds()
        )
        if before:
            [(page,)] = self._ask(f"{_FOUND} SELECT {_PAGE}", before, size=size + 1)
        places = _places(page)
        return Found(
            index.read([place.call for place in places[:size]]),
            places[size - 1] if len(places) > size else None,
            min(count, MAX_COUNTED),
            count <= MAX_COUNTED,
            _overview(offset, *rest) if overview and count else None,
        )

    def pages(self) -> Iterator[list[LoggedCall]]:
        """Yield every match, newest first, with no cursor or transaction held between pages."""
        before = None
        while places := _places(self._ask(f"{_FOUND} SELECT {_PAGE}", before, size=None)[0][0]):
            for start in range(0, len(places), _READ_AT_ONCE):
                yield index.read([place.call for place in places[start : start + _READ_AT_ONCE]])
            before = places[-1]

    def usual(self, value: str, most: int, *, starting: str = "") -> list[str]:
        """Return the commonest values of an expression in `FACETS`, or of argument names."""
        statement = f"""{_FOUND}
            SELECT value FROM (SELECT {value} AS value FROM found) AS each
            WHERE value <> '' AND strpos(lower(value), lower(%(starting)s)) > 0
            GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT %(most)s"""
        columns = 'outcome, tool, agent, "user", task_type, approvers, rules, argument_names'
        return [
            row[0] for row in self._ask(statement, columns=columns, most=most, starting=starting)
        ]

    def argument_names(self, most: int, *, starting: str = "") -> list[str]:
        return self.usual("unnest(argument_names)", most, starting=starting)

    def count_cut(self) -> int:
        """Count the calls of the period that are not indexed whole, and so may be missed."""
        if not self.query.reads_content:
            return 0
        cut = [terms.quoted(terms.filter_term("was", "cut"))]
        cut += [ANY_RULE] * self.query.names_a_rule
        search = CallSearch(replace(self.query, conditions=cut, comparisons=[]))
        return int(search._ask(f"{_FOUND} SELECT count(*) FROM found")[0][0])

    def unmatched(self) -> list[str]:
        """Return the readings of the parts that match no call in the log, even by themselves."""
        # Under a low limit, the planner would read the whole table in the hope of an early match.
        statement = (
            f"SELECT count(*) FROM (SELECT FROM {index.TABLE} WHERE {{where}} LIMIT 5000) AS c"
        )
        parts = list(zip(self.query.conditions, self.query.readings, strict=True))
        return [
            reading
            for condition, reading in parts[:_PARTS_TRIED]
            if CallSearch(Query([condition]))._ask(statement) == [(0,)]
        ]

    def _ask(
        self, statement: str, before: Place | None = None, columns: str = "time, call", **given: Any
    ) -> list[Any]:
        where, parameters = self._where(before)
        with connection.cursor() as cursor:
            cursor.execute(statement.format(where=where, columns=columns), parameters | given)
            return list(cursor.fetchall())

    def _where(self, before: Place | None) -> tuple[str, dict[str, Any]]:
        query = self.query
        parameters: dict[str, Any] = {"since": query.since, "until": query.until}
        parameters |= {"terms": " & ".join(query.conditions)} | (before._asdict() if before else {})
        tests = {
            "NOT is_batch": True,
            "terms @@ %(terms)s::tsquery": query.conditions,
            f"{query.clock} IS NOT NULL": True,
            f"{query.clock} >= %(since)s": query.since,
            f"{query.clock} < %(until)s": query.until,
            "(time, call) < (%(time)s, %(call)s)": before,
        }
        # Comparisons on one name are a range, which a single number must be in.
        ranges = defaultdict(list)
        for n, (key, operator, number, is_negated) in enumerate(query.comparisons):
            ranges[key, n if is_negated else None].append(f"@ {operator} {number:f}")
        for n, ((key, negated), ends) in enumerate(ranges.items()):
            holds = f"(numbers -> %(key{n})s::text) @? %(range{n})s::jsonpath"
            tests[holds if negated is None else f"({holds}) IS NOT TRUE"] = True
            parameters |= {f"key{n}": key, f"range{n}": f"$[*] ? ({' && '.join(ends)})"}
        return " AND ".join(test for test, applies in tests.items() if applies), parameters


def _places(page: list[list[str]] | None) -> list[Place]:
    return [Place(datetime.fromisoformat(time), UUID(call)) for time, call in page or ()]


def _overview(offset: timedelta, step_s: int, counts: list[Any], *facets: Any) -> Overview:
    step, numbers = timedelta(seconds=step_s), [bar for bar, _, _ in counts]
    bars: dict[int, dict[str, int]] = {n: {} for n in range(min(numbers), max(numbers) + 1)}
    for bar, outcome, number in counts:
        bars[bar][outcome] = number
    return Overview(
        {name: values for name, values in zip(FACETS, facets, strict=True) if values},
        step,
        {_EPOCH + number * step - offset: outcomes for number, outcomes in bars.items()},
    )
