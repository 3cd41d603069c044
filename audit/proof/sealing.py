"""The sealer. Each batch is one transaction, so any number may run, and die at any point."""

from datetime import UTC, datetime
from typing import Any

from django.db import transaction
from django.utils import timezone

from audit.models import Checkpoint, Event, Seal, Unsealed
from audit.proof import chain, trust
from audit.proof.verifying import Head
from plumbing.locks import lock

_BATCH = 2000
# What the chain covers. This is part of the export format, so a new column does not join by itself.
SEALED_COLUMNS = (
    *("id", "time", "retention", "kind", "actor", "agent", "user", "task", "task_type"),
    *("trace_id", "call", "tool", "operation", "risk", "code", "policy_version", "digest"),
)


def seal_pending() -> None:
    """Seal all that had been committed when this was called."""
    last = Unsealed.objects.order_by("event_id").last()
    while last and Unsealed.objects.filter(event_id__lte=last.event_id).exists():
        seal_batch()


def seal_batch() -> None:
    if not Unsealed.objects.exists():
        return
    with transaction.atomic():
        lock("sealer")
        ids = list(
            Unsealed.objects.order_by("event_id").values_list("event_id", flat=True)[:_BATCH]
        )
        head = _seal(Event.objects.filter(id__in=ids).order_by("id").values(*SEALED_COLUMNS))
        Unsealed.objects.filter(event_id__in=ids).delete()
    known = trust.known_head()
    # A known head that has left the database is evidence, and is never written over.
    if known is None or Checkpoint.objects.filter(number=known.number, head=known.hash).exists():
        trust.remember(head)


def as_sealed(row: dict[str, Any]) -> dict[str, Any]:
    return row | {
        "time": stamp(row["time"]),
        "task": row["task"] and str(row["task"]),
        "call": row["call"] and str(row["call"]),
        "digest": bytes(row["digest"]).hex(),
    }


def stamp(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def latest_head() -> Head:
    last = Checkpoint.objects.order_by("number").last()
    return Head(last.number, last.head) if last else Head(0, chain.START.hex())


def statement(kind: str, head: Head) -> dict[str, Any]:
    said = {"type": kind, "number": head.number, "head": head.hash, "time": stamp(timezone.now())}
    return chain.signed(said, trust.signing_key())


def _seal(rows: Any) -> Head:
    before = latest_head()
    running, seals = bytes.fromhex(before.hash), []
    for number, row in enumerate(rows, before.number + 1):
        leaf = chain.leaf_of(number, as_sealed(row))
        running = chain.extended(running, leaf)
        seals.append(Seal(number, row["id"], leaf))
    head = Head(before.number + len(seals), running.hex())
    if seals:
        Seal.objects.bulk_create(seals)
        checkpoint = statement("checkpoint", head)
        del checkpoint["type"]
        Checkpoint.objects.create(**checkpoint)
    return head
