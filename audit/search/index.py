"""Maintain the log's one index: a Bloom filter for each block of consecutive events.

A filter holds every four-byte run of the block's text, and each exact value of its columns. It can
only say that a block need not be read. The sealer fills it in, so writers pay nothing for it.
"""

import hashlib
import itertools
import operator
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from django.db import transaction
from django.db.models import Min

from audit.models import Block, Event, queries
from plumbing.db.locks import lock

BLOCK_EVENTS = 128
# The size is a prime, and small enough for two rows to share a page.
_BITS = 31_991
BLOCK_BYTES = _BITS // 8 + 1
ALL_BITS = 2**_BITS - 1
_REBUILT_AT_ONCE = 8
_RUN_BYTES = 4
# Text of this size would set nearly every bit anyway.
_MAX_TEXT_CHARS = 200_000
# Free text is sought in these, and in the payload.
TEXT_COLUMNS = ("kind", "actor", "agent", "user", "tool", "code", "trace_id")
EXACT_COLUMNS = (*TEXT_COLUMNS, "task", "call", "task_type", "operation", "risk", "policy_version")
# Each of these values alone is often in every block, while a given pair of them is in few.
PAIRS = [
    *itertools.product(("kind", "code"), ("tool", "agent", "task_type", "risk")),
    ("tool", "agent"),
]


def text_bits(*texts: str) -> set[int]:
    """Return the filter's bits for these texts.

    Text shorter than a run has none, and may be in any block.
    """
    runs: set[int] = set()
    for text in texts:
        raw = text.upper().encode(errors="replace")
        for offset in range(min(_RUN_BYTES, len(raw))):
            runs.update(struct.unpack_from(f"<{(len(raw) - offset) // _RUN_BYTES}I", raw, offset))
    return {run * 2_654_435_761 % 4_294_967_291 % _BITS for run in runs}


def value_bits(column: str, value: Any) -> set[int]:
    digest = hashlib.blake2s(f"{column}={value}".encode(errors="replace"), digest_size=16).digest()
    return {number % _BITS for number in struct.unpack("<8H", digest)}


def pair_bits(columns: tuple[str, str], values: tuple[Any, ...]) -> set[int]:
    return set(sorted(value_bits("&".join(columns), "&".join(values)))[::2])


def by_block(events: Iterable[Event]) -> dict[int, list[Event]]:
    blocks = defaultdict(list)
    for event in events:
        blocks[event.id // BLOCK_EVENTS].append(event)
    return blocks


def bits_for(events: list[Event]) -> int:
    """Return the bits that searches test for these events, in the order of `get_bit`."""
    packed = bytearray(BLOCK_BYTES)
    for bit in _bits_of(events):
        packed[bit >> 3] |= 1 << (bit & 7)
    return int.from_bytes(packed, "little")


def add(events: Iterable[Event]) -> None:
    """Take in events. Call this under the sealer's lock."""
    members = by_block(events)
    known = Block.objects.in_bulk(list(members))
    Block.objects.bulk_create(
        [_block(number, its, known.get(number)) for number, its in members.items()],
        update_conflicts=True,
        unique_fields=["number"],
        update_fields=["earliest", "latest", "bits"],
    )


@transaction.atomic
def rebuild(numbers: Iterable[int]) -> None:
    """Make these blocks anew from their events, trusting nothing that they hold now."""
    lock("sealer")
    for number in numbers:
        Block.objects.filter(number=number).delete()
        add(queries.read(range(number * BLOCK_EVENTS, (number + 1) * BLOCK_EVENTS)))


def rebuild_all() -> None:
    """Make the whole index anew, in short transactions, so that sealing and searches go on."""
    first: int | None = queries.FIRST_ID // BLOCK_EVENTS
    Block.objects.filter(number__lt=first).delete()
    while first is not None:
        first = _rebuild_from(first)


@transaction.atomic
def _rebuild_from(first: int) -> int | None:
    """Rebuild the next few blocks that have events, and return the number to go on from."""
    lock("sealer")
    later = Block.objects.filter(number__gte=first)
    event_id = Event.objects.filter(id__gte=first * BLOCK_EVENTS).aggregate(id=Min("id"))["id"]
    if event_id is None:
        later.delete()
        return None
    start = int(event_id) // BLOCK_EVENTS
    later.filter(number__lt=start).delete()
    rebuild(range(start, start + _REBUILT_AT_ONCE))
    return start + _REBUILT_AT_ONCE


def _block(number: int, events: list[Event], known: Block | None) -> Block:
    is_huge = sum(len(event.content.body) for event in events if event.content) > _MAX_TEXT_CHARS
    bits, times = ALL_BITS if is_huge else bits_for(events), [event.time for event in events]
    if known:
        bits |= int.from_bytes(known.bits[:BLOCK_BYTES], "little")
        times += [known.earliest, known.latest]
    return Block(number, min(times), max(times), bits.to_bytes(BLOCK_BYTES, "little"))


def _bits_of(events: list[Event]) -> Iterator[int]:
    values = {(name, getattr(event, name)) for event in events for name in EXACT_COLUMNS}
    texts = [value for name, value in values if name in TEXT_COLUMNS]
    # No run spans two texts, so the bits do not depend on which events were sealed together.
    yield from text_bits(*texts, *(event.content.body for event in events if event.content))
    for name, value in values:
        yield from value_bits(name, value)
    for columns in PAIRS:
        for both in set(map(operator.attrgetter(*columns), events)):
            yield from pair_bits(columns, both)
