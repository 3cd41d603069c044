"""Erasing one user's payloads. A signed statement takes each one's place, so the chain holds."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from audit import rows
from audit.models import Block, Incident, Notice, Payload
from audit.proof import sealing, trust
from audit.proof.files import read_lines
from audit.search import index
from audit.search.finding import Search
from audit.storage import archives, partitions
from plumbing.files import move
from plumbing.locks import lock

ERASING, ERASED = "user.erasing", "user.erased"
_OWN_KINDS = (ERASING, ERASED)


def erase_payloads(user: str) -> int:
    """In the database. Returns how many there were."""
    # The figures need the payloads, and the index must not take them in afterwards.
    sealing.seal_pending()
    count = 0
    for page in Search({"user": [user]}).pages():
        events = [e for e in page if e.content and e.content.body and e.kind not in _OWN_KINDS]
        with partitions.unguarded():
            for event in events:
                Payload.objects.filter(pk=event.id, time=event.time).update(
                    salt=b"", body="", erasure=json.dumps(_erasure(bytes(event.digest).hex()))
                )
            _index_again(event.id for event in events)
        count += len(events)
    Incident.objects.filter(user=user).update(note="")
    return count


def erase_in_archives(user: str) -> tuple[int, list[str]]:
    """Returns how many payloads there were, and the archives that are not in their folder."""
    statements = (notice.statement for notice in Notice.objects.all())
    names = {archives.file_name(said) for said in statements if said["type"] == "archive"}
    for leftover in archives.folder().glob("*.draft"):
        leftover.unlink()
    present = sorted(archives.folder().glob("*.jsonl.gz"))
    count = sum(_erase_in(path, user) for path in present)
    return count, sorted(names - {path.name for path in present})


def _erase_in(path: Path, user: str) -> int:
    draft, erased = path.with_suffix(".draft"), []
    with path.open("rb") as source, archives.writing(draft) as copy:
        for line in read_lines(source):
            event = line.get("event")
            if (
                event
                and event["user"] == user
                and event["kind"] not in _OWN_KINDS
                and line["payload"]
            ):
                line |= {"salt": None, "payload": None, "erasure": _erasure(event["digest"])}
                erased.append(event["id"])
            print(json.dumps(line), file=copy)
    if erased:
        with partitions.unguarded():
            _index_again(erased)
        move(draft, path)
    draft.unlink(missing_ok=True)
    return len(erased)


def _erasure(digest: str) -> dict[str, Any]:
    return trust.statement("erasure", digest=digest)


def _index_again(event_ids: Iterable[int]) -> None:
    """A block's filter would otherwise still confirm a guess at what was erased."""
    lock("sealer")
    size = index.BLOCK_EVENTS
    for block in Block.objects.filter(number__in={event_id // size for event_id in event_ids}):
        ids = range(block.number * size, (block.number + 1) * size)
        left = rows.read(ids, block.earliest, block.latest)
        block.delete()
        index.add(left)
