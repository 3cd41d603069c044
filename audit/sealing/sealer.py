"""Seal new events into the chain, and sign a checkpoint.

Each batch is one transaction, so any number of sealers may run, and die at any point. The sealer
sees each event exactly once, so it also feeds the search index and the statistics.
"""

import logging

from django.db import transaction
from django.db.models import Max
from django.utils import timezone

from audit.chain import check_results, hashes, signing
from audit.chain.records import as_sealed
from audit.chain.verification import ChainError, EventsMissing, Head
from audit.models import Checkpoint, Event, Unsealed, queries
from audit.models.partitions import Partition
from audit.sealing import missing_events, queue
from audit.search import index
from audit.stats import tallies
from plumbing.db.locks import lock
from plumbing.db.sql import execute

logger = logging.getLogger(__name__)

_INSERT_SEALS = """
    INSERT INTO audit_seal (number, event_id, leaf, part)
    SELECT number, event_id, decode(leaf, 'hex'), part
    FROM unnest(%s::bigint[], %s::bigint[], %s::text[], %s::text[])
        AS new (number, event_id, leaf, part)
"""


def seal_pending() -> None:
    """Seal all that had been committed when this was called."""
    last = Unsealed.objects.aggregate(last=Max("event_id"))["last"]
    while last is not None and Unsealed.objects.filter(event_id__lte=last).exists():
        seal_batch()


def seal_and_report() -> bool:
    """Seal a batch for the scheduler, and record the fault if the chain is broken."""
    try:
        return seal_batch()
    except ChainError as broken:
        if (result := check_results.latest()) is None or result.fault != str(broken):
            logger.error("%s", broken)
            check_results.save_fault(broken)
        return False


def seal_batch() -> bool:
    """Seal one batch, and say whether more is waiting.

    Raise `ChainError` rather than sign on top of a forgery.
    """
    if not Unsealed.objects.exists():
        return False
    with transaction.atomic():
        lock("sealer")
        batch = queue.read_page(signing.trusted_keys())
        # Each lost event gets a stand-in that records the loss. It is sealed in this same
        # transaction, so that nobody can remove it first.
        stand_in_ids = list(map(missing_events.replace, batch.losses))
        events = [*batch.events, *(queries.read(stand_in_ids) if stand_in_ids else ())]
        head = _seal(events)
        index.add(events)
        tallies.add(event for event in events if event.id not in batch.counted)
        execute("DELETE FROM audit_unsealed WHERE event_id = ANY(%s)", [batch.ids + stand_in_ids])
    signing.remember(head)
    if count := len(batch.losses):
        fault = EventsMissing(count, f"See record {head.number - count + 1}.")
        logger.error("%s", fault)
        check_results.save_fault(fault)
    return len(batch.ids) == queue.PAGE_SIZE


def lag_s() -> float:
    oldest = queue.oldest_time()
    return max(0, (timezone.now() - oldest).total_seconds()) if oldest else 0


def latest_head() -> Head:
    last = Checkpoint.objects.order_by("number").last()
    return Head(last.number, last.head) if last else Head(0, hashes.START.hex())


def _sound_head() -> Head:
    """Return the chain's head if it is genuine. Our next signature would vouch for a forged one."""
    known, last = signing.known_head(), Checkpoint.objects.order_by("number").values().last()
    if last and not signing.vouches_for({"type": "checkpoint", **last}):
        raise ChainError(
            f"Sealing has stopped: checkpoint {last['number']} is not signed by a trusted key."
        )
    head = Head(last["number"], last["head"]) if last else Head(0, hashes.START.hex())
    if known and head != known and head.number <= known.number:
        raise ChainError(
            f"Sealing has stopped: the chain was cut off before record {known.number}."
        )
    return head


def _seal(events: list[Event]) -> Head:
    before = _sound_head()
    running, seals = bytes.fromhex(before.hash), []
    for number, event in enumerate(events, before.number + 1):
        leaf, part = (
            hashes.leaf_of(number, as_sealed(event)),
            Partition.at(event.retention, event.time),
        )
        running = hashes.extended(running, leaf, str(part))
        seals.append((number, event.id, leaf.hex(), str(part)))
    head = Head(before.number + len(seals), running.hex())
    if seals:
        execute(_INSERT_SEALS, list(map(list, zip(*seals, strict=True))))
        checkpoint = signing.statement("checkpoint", number=head.number, head=head.hash)
        del checkpoint["type"]
        Checkpoint.objects.create(**checkpoint)
    return head
