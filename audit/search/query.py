"""Run a search: the index names the blocks that may hold a match, and only those are read."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from django.db import connection

from audit.models import Event, queries
from audit.models.queries import LAST_ID
from audit.search.index import (
    BLOCK_EVENTS,
    EXACT_COLUMNS,
    PAIRS,
    TEXT_COLUMNS,
    pair_bits,
    text_bits,
    value_bits,
)
from plumbing import jsontext

_MAX_TEXT_BITS = 48
_FIRST_BLOCKS, _MOST_BLOCKS = 2, 48
_READ_AT_ONCE = 200
_CANDIDATES = f"""
    SELECT number, date_part('epoch', min(earliest)), date_part('epoch', max(latest)) FROM (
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
_TEXTS = "concat_ws(chr(10), {})".format(", ".join(f'"{name}"' for name in TEXT_COLUMNS))
_HOLDS_TEXT = f"""(
    upper({_TEXTS}{{collation}}) LIKE ANY({{patterns}}) OR id = ANY(ARRAY(
        SELECT event_id FROM audit_payload
        WHERE event_id >= number * {BLOCK_EVENTS} AND event_id < (number + 1) * {BLOCK_EVENTS}
        AND time BETWEEN earliest AND latest AND time BETWEEN %(earliest)s AND %(latest)s
        AND upper(body{{collation}}) LIKE ANY({{patterns}})
    ))
)"""
_PATTERNS = "ARRAY(SELECT upper(unnest(%(patterns)s::text[]){collation}))"


class CandidateBlock(NamedTuple):
    """This is a block that may hold a match.

    Its times are Unix times, which are far quicker to load.
    """

    number: int
    earliest: float
    latest: float


@dataclass(frozen=True)
class Search:
    # For a column, the values of which it must have one.
    exact: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    text: str = ""
    since: datetime = datetime(1970, 1, 1, tzinfo=UTC)
    until: datetime = datetime(9999, 1, 1, tzinfo=UTC)

    def __post_init__(self) -> None:
        # The column names go into SQL, so only known ones may pass.
        if not self.exact.keys() <= set(EXACT_COLUMNS):
            raise ValueError(f"Not all of these are indexed: {list(self.exact)}")

    def page(self, size: int, *, before: int = LAST_ID) -> list[Event]:
        """Return one page of matches, newest first."""
        return queries.read_at(list(itertools.islice(self.places(before), size)))[::-1]

    def pages(self) -> Iterator[list[Event]]:
        """Yield every match, newest first, with no cursor or transaction held between pages."""
        places = self.places()
        while some := list(itertools.islice(places, _READ_AT_ONCE)):
            yield queries.read_at(some)[::-1]

    def places(self, before: int = LAST_ID) -> Iterator[tuple[int, datetime]]:
        """Yield the id and time of every match, newest first."""
        last, count = before // BLOCK_EVENTS, _FIRST_BLOCKS
        while blocks := self.candidates(last, count):
            yield from (place for place in self.matches_in(blocks) if place[0] < before)
            if len(blocks) < count:
                return
            last, count = blocks[-1].number - 1, min(3 * count, _MOST_BLOCKS)

    def candidates(self, last: int = LAST_ID, limit: int | None = None) -> list[CandidateBlock]:
        """Return the blocks that may hold a match, newest first.

        One with unsealed events always may, as they are not indexed yet.
        """
        tests = [_any(_has_bits(text_bits(text)) for text in self._spellings())]
        for column, values in self.exact.items():
            tests.append(_any(_has_bits(value_bits(column, value)) for value in values))
        for pair in PAIRS:
            if all(column in self.exact for column in pair):
                ways = itertools.product(*(self.exact[column] for column in pair))
                tests.append(_any(_has_bits(pair_bits(pair, way)) for way in ways))
        found = self._ask(_CANDIDATES.format(bits=" AND ".join(tests)), last=last, limit=limit)
        return list(map(CandidateBlock._make, found))

    def matches_in(self, blocks: list[CandidateBlock]) -> list[tuple[int, datetime]]:
        conditions = [f'"{column}" = ANY(%(one_of_{column})s)' for column in self.exact]
        # For ASCII, the plain collation is several times as fast.
        collation = ' COLLATE "C"' if self.text.isascii() else ""
        patterns = _PATTERNS.format(collation=collation)
        holds_text = _HOLDS_TEXT.format(collation=collation, patterns=patterns)
        conditions.append(holds_text if self.text else "true")
        earliests = [datetime.fromtimestamp(block.earliest - 1, UTC) for block in blocks]
        latests = [datetime.fromtimestamp(block.latest + 1, UTC) for block in blocks]
        return self._ask(
            _MATCHES.format(conditions=" AND ".join(conditions)),
            numbers=[block.number for block in blocks],
            earliests=earliests,
            latests=latests,
            earliest=min(earliests),
            latest=max(latests),
            patterns=[
                f"%{connection.ops.prep_for_like_query(text)}%" for text in self._spellings()
            ],
            **{f"one_of_{column}": list(values) for column, values in self.exact.items()},
        )

    def _spellings(self) -> set[str]:
        """Return the text as it may be stored.

        A payload is JSON, and a result's summary is JSON inside that.
        """
        escaped = jsontext.dumps(self.text)[1:-1]
        return {self.text, escaped, jsontext.dumps(escaped)[1:-1]}

    def _ask(self, statement: str, **parameters: Any) -> list[Any]:
        with connection.cursor() as cursor:
            cursor.execute(statement, {"since": self.since, "until": self.until, **parameters})
            return list(cursor.fetchall())


def _any(tests: Iterable[str]) -> str:
    return f"({' OR '.join(tests)})"


def _has_bits(bits: set[int]) -> str:
    tests = (f"get_bit(bits, {bit}) = 1" for bit in itertools.islice(bits, _MAX_TEXT_BITS))
    return f"({' AND '.join(tests) or 'true'})"
