"""Check that the search index hides no event.

A block may promise more than its events need, as it does once some of them are archived. That costs
a search some reading, and never a match.
"""

from django.db.models.functions import Length

from audit.chain.verification import IndexDamaged
from audit.models import Block, Event, queries
from audit.search import index

_NUMBERS = (queries.FIRST_ID // index.BLOCK_EVENTS, queries.LAST_ID // index.BLOCK_EVENTS - 1)
_TIMES = (queries.EARLIEST, queries.LATEST)


class IndexCheck:
    """Compare sealed events with their blocks. Make and feed it within one snapshot."""

    def __init__(self) -> None:
        self.fault: IndexDamaged | None = None
        # One such block makes searches fail, whether or not it has events.
        malformed = Block.objects.alias(size=Length("bits")).exclude(
            size=index.BLOCK_BYTES,
            number__range=_NUMBERS,
            earliest__range=_TIMES,
            latest__range=_TIMES,
        )
        if (number := malformed.values_list("number", flat=True).first()) is not None:
            self.fault = IndexDamaged(f"Block {number} of the search index is malformed.")

    def take(self, events: list[Event]) -> None:
        if self.fault:
            return
        members = index.by_block(events)
        blocks = Block.objects.in_bulk(list(members))
        for number, its in members.items():
            if number not in blocks or not _covers(blocks[number], its):
                self.fault = IndexDamaged(f"Block {number} of the search index hides events.")
                return


def _covers(block: Block, events: list[Event]) -> bool:
    unset = index.ALL_BITS & ~int.from_bytes(block.bits, "little")
    is_in_time = all(block.earliest <= event.time <= block.latest for event in events)
    return is_in_time and not (unset and unset & index.bits_for(events))
