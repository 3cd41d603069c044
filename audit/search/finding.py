"""Running a search: the index names the blocks that may hold a match, and only those are read."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from django.db import connection

from audit import rows
from audit.models import Event
from audit.search.index import BLOCK_EVENTS, EXACT_COLUMNS, TEXT_COLUMNS, text_bits, value_bits

LAST_ID = 2**63 - 1
_MAX_TEXT_BITS = 48
_FIRST_BLOCKS, _MOST_BLOCKS = 4, 256
_READ_AT_ONCE = 200
_CANDIDATES = f"""
    SELECT number, min(earliest), max(latest) FROM (
        (SELECT number, earliest, latest FROM audit_block
         WHERE number <= %(last)s AND latest >= %(since)s AND earliest < %(until)s AND {{bits}}
         ORDER BY number DESC LIMIT %(limit)s)
        UNION ALL
        SELECT event_id / {BLOCK_EVENTS}, time, time FROM audit_unsealed
        WHERE event_id / {BLOCK_EVENTS} <= %(last)s AND time >= %(since)s AND time < %(until)s
    ) AS blocks GROUP BY number ORDER BY number DESC LIMIT %(limit)s
"""
# OFFSET keeps the planner from trading the reads of single blocks for a scan of the whole log.
_MATCHES = f"""
    SELECT found.id, found.time
    FROM unnest(%(numbers)s::bigint[], %(earliests)s::timestamptz[], %(latests)s::timestamptz[])
        AS block (number, earliest, latest),
    LATERAL (
        SELECT id, time FROM audit_event AS event
        WHERE id >= number * {BLOCK_EVENTS} AND id < (number + 1) * {BLOCK_EVENTS}
        AND time BETWEEN earliest AND latest AND time BETWEEN %(earliest)s AND %(latest)s
        AND time >= %(since)s AND time < %(until)s AND {{conditions}} OFFSET 0
    ) AS found ORDER BY found.id DESC
"""
_HOLDS_TEXT = f"""(
    strpos(upper(concat_ws(E'\\n', {", ".join(f'"{name}"' for name in TEXT_COLUMNS)})),
        upper(%(text)s)) > 0
    OR (SELECT strpos(upper(body), upper(%(text)s)) > 0 FROM audit_payload AS payload
        WHERE (event_id, payload.time, payload.retention) = (id, event.time, event.retention)
        AND payload.time BETWEEN %(earliest)s AND %(latest)s)
)"""


class Candidate(NamedTuple):
    number: int
    earliest: datetime
    latest: datetime


@dataclass(frozen=True)
class Search:
    # For a column, the values of which it must have one.
    exact: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    text: str = ""
    since: datetime = datetime(1970, 1, 1, tzinfo=UTC)
    until: datetime = datetime(9999, 1, 1, tzinfo=UTC)

    def __post_init__(self) -> None:
        # The names go into statements.
        if not self.exact.keys() <= set(EXACT_COLUMNS):
            raise ValueError(f"Not all of these are indexed: {list(self.exact)}")

    def page(self, size: int, *, before: int = LAST_ID) -> list[Event]:
        """Newest first."""
        return rows.read_at(list(itertools.islice(self.places(before), size)))[::-1]

    def pages(self) -> Iterator[list[Event]]:
        """Every match, newest first, with no cursor or transaction held between pages."""
        places = self.places()
        while some := list(itertools.islice(places, _READ_AT_ONCE)):
            yield rows.read_at(some)[::-1]

    def places(self, before: int = LAST_ID) -> Iterator[tuple[int, datetime]]:
        """The id and time of every match, newest first."""
        last, count = before // BLOCK_EVENTS, _FIRST_BLOCKS
        while blocks := self.candidates(last, count):
            yield from (place for place in self.matches_in(blocks) if place[0] < before)
            if len(blocks) < count:
                return
            last, count = blocks[-1].number - 1, min(3 * count, _MOST_BLOCKS)

    def candidates(self, last: int = LAST_ID, limit: int | None = None) -> list[Candidate]:
        """Newest first. A block with unsealed events is always one, as they are not indexed yet."""
        tests = [_has_bits(text_bits(self.text))]
        for column, values in self.exact.items():
            tests.append(f"({' OR '.join(_has_bits(value_bits(column, v)) for v in values)})")
        found = self._ask(_CANDIDATES.format(bits=" AND ".join(tests)), last=last, limit=limit)
        return list(map(Candidate._make, found))

    def matches_in(self, blocks: list[Candidate]) -> list[tuple[int, datetime]]:
        conditions = [f'"{column}" = ANY(%(one_of_{column})s)' for column in self.exact]
        conditions.append(_HOLDS_TEXT if self.text else "true")
        numbers, earliests, latests = map(list, zip(*blocks, strict=True))
        return self._ask(
            _MATCHES.format(conditions=" AND ".join(conditions)),
            numbers=numbers,
            earliests=earliests,
            latests=latests,
            earliest=min(earliests),
            latest=max(latests),
            text=self.text,
            **{f"one_of_{column}": list(values) for column, values in self.exact.items()},
        )

    def _ask(self, statement: str, **parameters: Any) -> list[Any]:
        with connection.cursor() as cursor:
            cursor.execute(statement, {"since": self.since, "until": self.until, **parameters})
            return list(cursor.fetchall())


def _has_bits(bits: set[int]) -> str:
    tests = (f"get_bit(bits, {bit}) = 1" for bit in itertools.islice(bits, _MAX_TEXT_BITS))
    return f"({' AND '.join(tests) or 'true'})"
