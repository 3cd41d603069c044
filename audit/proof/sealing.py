"""The sealer. Each batch is one transaction, so any number may run, and die at any point.

It sees each event exactly once, so it also feeds the search index and the figures.
"""

from typing import Any

from django.db import transaction
from django.utils import timezone

from audit import rows
from audit.figures import tallies
from audit.models import Checkpoint, Event, Unsealed
from audit.proof import chain, trust
from audit.proof.verifying import Broken, Head
from audit.search import index
from audit.storage.partitions import Part
from plumbing.locks import lock
from plumbing.sql import execute, fetch

_BATCH = 2000
# What the chain covers. This is part of the export format, so a new column does not join by itself.
_SEALED_COLUMNS = (
    *("id", "retention", "kind", "actor", "agent", "user", "task_type", "trace_id", "tool"),
    *("operation", "risk", "code", "policy_version"),
)
_TAKE = "SELECT event_id, time, counted FROM audit_unsealed ORDER BY event_id LIMIT %s"
_INSERT_SEALS = """
    INSERT INTO audit_seal (number, event_id, leaf, part)
    SELECT number, event_id, decode(leaf, 'hex'), part
    FROM unnest(%s::bigint[], %s::bigint[], %s::text[], %s::text[])
        AS new (number, event_id, leaf, part)
"""


def seal_pending() -> None:
    """Seal all that had been committed when this was called."""
    last = Unsealed.objects.order_by("event_id").last()
    while last and Unsealed.objects.filter(event_id__lte=last.event_id).exists():
        seal_batch()


def seal_batch() -> bool:
    """Whether more is waiting. Raises Broken rather than sign on top of a forgery."""
    if not Unsealed.objects.exists():
        return False
    with transaction.atomic():
        lock("sealer")
        taken = fetch(_TAKE, [_BATCH])
        events = rows.read_at([(event_id, time) for event_id, time, _ in taken])
        head = _seal(events)
        index.add(events)
        counted = {event_id for event_id, _, was_counted in taken if was_counted}
        tallies.add(event for event in events if event.id not in counted)
        execute("DELETE FROM audit_unsealed WHERE event_id = ANY(%s)", [[t[0] for t in taken]])
    trust.remember(head)
    return len(taken) == _BATCH


def lag_s() -> float:
    oldest = Unsealed.objects.order_by("event_id").first()
    return max(0, (timezone.now() - oldest.time).total_seconds()) if oldest else 0


def as_sealed(event: Event) -> dict[str, Any]:
    return {name: getattr(event, name) for name in _SEALED_COLUMNS} | {
        "time": chain.stamp(event.time),
        "task": event.task and str(event.task),
        "call": event.call and str(event.call),
        "digest": bytes(event.digest).hex(),
    }


def latest_head() -> Head:
    last = Checkpoint.objects.order_by("number").last()
    return Head(last.number, last.head) if last else Head(0, chain.START.hex())


def _sound_head() -> Head:
    """Our signature on the next checkpoint would make true whatever it follows."""
    known, last = trust.known_head(), Checkpoint.objects.order_by("number").values().last()
    if last and not trust.vouches_for({"type": "checkpoint", **last}):
        raise Broken(
            f"Sealing has stopped: checkpoint {last['number']} is not signed by a trusted key."
        )
    head = Head(last["number"], last["head"]) if last else Head(0, chain.START.hex())
    if known and head != known and head.number <= known.number:
        raise Broken(f"Sealing has stopped: the chain was cut off before record {known.number}.")
    return head


def _seal(events: list[Event]) -> Head:
    before = _sound_head()
    running, seals = bytes.fromhex(before.hash), []
    for number, event in enumerate(events, before.number + 1):
        leaf, part = chain.leaf_of(number, as_sealed(event)), Part.at(event.retention, event.time)
        running = chain.extended(running, leaf, str(part))
        seals.append((number, event.id, leaf.hex(), str(part)))
    head = Head(before.number + len(seals), running.hex())
    if seals:
        execute(_INSERT_SEALS, list(map(list, zip(*seals, strict=True))))
        checkpoint = trust.statement("checkpoint", number=head.number, head=head.hash)
        del checkpoint["type"]
        Checkpoint.objects.create(**checkpoint)
    return head
