"""Cut the records after a cursor into batches, by their number and their encoded size."""

from dataclasses import dataclass, field

from audit.forwarding.encodings import Encoding
from audit.forwarding.receivers import MAX_BATCH_BYTES
from audit.models import Event, Seal
from audit.sealing import export_lines


@dataclass
class Batch:
    # The cursor moves here once the batch is taken, past records that are not for this receiver.
    last: int
    records: list[tuple[Seal, Event]] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)


class Backlog:
    """A backlog keeps what it has read, since one reading may go out in many batches."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding
        self._read: list[tuple[Seal, Event | None]] = []

    def batch_after(self, number: int, *, at_once: int) -> Batch:
        """Return the next batch. A record that is larger than a batch may be goes alone."""
        self._read = [(seal, event) for seal, event in self._read if seal.number > number]
        batch = self._cut(number, at_once)
        if not self._read or batch.last == self._read[-1][0].number:
            # There may be room for records that have not been read yet.
            self._read = export_lines.sealed_after(number)
            batch = self._cut(number, at_once)
        return batch

    def _cut(self, number: int, at_once: int) -> Batch:
        batch, size = Batch(number), len(self._encoding.body([]))
        for seal, event in self._read:
            if event and (piece := self._encoding.encode(seal, event)):
                size += len(piece) + len(self._encoding.separator)
                if batch.pieces and (size > MAX_BATCH_BYTES or len(batch.pieces) >= at_once):
                    break
                batch.records.append((seal, event))
                batch.pieces.append(piece)
            batch.last = seal.number
        return batch
