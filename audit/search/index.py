"""The log's one index: a Bloom filter for each block of consecutive events.

A filter holds every four-byte run of the block's text, and each exact value of its columns. It can
only say that a block need not be read. The sealer fills it in, so writers pay nothing for it.
"""

import hashlib
import itertools
import operator
import struct
from collections.abc import Iterable, Iterator
from typing import Any

from audit.models import Block, Event

BLOCK_EVENTS = 128
# A prime, and small enough for two rows to share a page.
_BITS = 31_991
_BYTES = _BITS // 8 + 1
_RUN_BYTES = 4
# Text of this size would set nearly every bit anyway.
_MAX_TEXT_CHARS = 200_000
# Free text is sought in these, and in the payload.
TEXT_COLUMNS = ("kind", "actor", "agent", "user", "tool", "code", "trace_id")
EXACT_COLUMNS = (*TEXT_COLUMNS, "task", "call", "task_type", "operation", "risk", "policy_version")
# Each of these is often in every block, where a given pair of them is in few.
PAIRS = [
    *itertools.product(("kind", "code"), ("tool", "agent", "task_type", "risk")),
    ("tool", "agent"),
]


def text_bits(text: str) -> set[int]:
    """No bits for text shorter than a run, which may then be in any block."""
    raw = text.upper().encode(errors="replace")
    runs: set[int] = set()
    for offset in range(min(_RUN_BYTES, len(raw))):
        runs.update(struct.unpack_from(f"<{(len(raw) - offset) // _RUN_BYTES}I", raw, offset))
    return {run * 2_654_435_761 % 4_294_967_291 % _BITS for run in runs}


def value_bits(column: str, value: Any) -> set[int]:
    digest = hashlib.blake2s(f"{column}={value}".encode(errors="replace"), digest_size=16).digest()
    return {number % _BITS for number in struct.unpack("<8H", digest)}


def pair_bits(columns: tuple[str, str], values: tuple[Any, ...]) -> set[int]:
    return set(sorted(value_bits("&".join(columns), "&".join(values)))[::2])


def add(events: Iterable[Event]) -> None:
    """Take in events, in the order of their ids. Call this under the sealer's lock."""
    blocks = {
        number: _block(number, list(members))
        for number, members in itertools.groupby(events, lambda event: event.id // BLOCK_EVENTS)
    }
    for known in Block.objects.filter(number__in=blocks):
        block = blocks[known.number]
        block.earliest = min(block.earliest, known.earliest)
        block.latest = max(block.latest, known.latest)
        block.bits = (int.from_bytes(block.bits) | int.from_bytes(known.bits)).to_bytes(_BYTES)
    Block.objects.bulk_create(
        blocks.values(),
        update_conflicts=True,
        unique_fields=["number"],
        update_fields=["earliest", "latest", "bits"],
    )


def _block(number: int, events: list[Event]) -> Block:
    bits = bytearray(_BYTES)
    for bit in _bits_of(events):
        # As PostgreSQL's get_bit counts them.
        bits[bit >> 3] |= 1 << (bit & 7)
    times = [event.time for event in events]
    return Block(number, min(times), max(times), bytes(bits))


def _bits_of(events: list[Event]) -> Iterator[int]:
    values = {(name, getattr(event, name)) for event in events for name in EXACT_COLUMNS}
    texts = [value for name, value in values if name in TEXT_COLUMNS]
    text = "\n".join([*texts, *(event.content.body for event in events if event.content)])
    yield from range(_BITS) if len(text) > _MAX_TEXT_CHARS else text_bits(text)
    for name, value in values:
        yield from value_bits(name, value)
    for columns in PAIRS:
        for both in set(map(operator.attrgetter(*columns), events)):
            yield from pair_bits(columns, both)
