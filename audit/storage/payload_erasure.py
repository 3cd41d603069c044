"""Erase one user's payloads. A signed statement takes each one's place, so the chain holds."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from audit.calls import index as call_index
from audit.chain import signing
from audit.chain.export_files import read_lines
from audit.models import Event, Notice, Payload, partitions, queries
from audit.sealing import sealer
from audit.search import index
from audit.storage import archives
from plumbing.private_files import move

ERASING, ERASED = "user.erasing", "user.erased"
_OWN_KINDS = (ERASING, ERASED)
_AT_ONCE = 200


def erase_payloads(user: str) -> int:
    """Erase the user's payloads in the database, and return how many there were."""
    # The figures need the payloads, and the index must not take them in afterwards.
    sealer.seal_pending()
    count = 0
    # This reads the whole table, because a damaged index would hide events from it.
    theirs = Event.objects.filter(user=user).exclude(kind__in=_OWN_KINDS)
    places = sorted(theirs.values_list("id", "time"))
    for start in range(0, len(places), _AT_ONCE):
        found = queries.read_at(places[start : start + _AT_ONCE])
        events = [event for event in found if event.content and event.content.body]
        with partitions.unguarded():
            for event in events:
                Payload.objects.filter(pk=event.id, time=event.time).update(
                    salt=b"", body="", erasure=json.dumps(_erasure(bytes(event.digest).hex()))
                )
            _index_again(event.id for event in events)
            # An earlier release may have erased the others, without knowing of their entries.
            call_index.refresh({event.call for event in found if event.call})
        count += len(events)
    return count


def erase_in_archives(user: str) -> tuple[int, list[str]]:
    """Erase the user's payloads in archives.

    Return how many there were, and the archives that are not in their folder.
    """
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
        _index_again(erased)
        move(draft, path)
    draft.unlink(missing_ok=True)
    return len(erased)


def _erasure(digest: str) -> dict[str, Any]:
    return signing.statement("erasure", digest=digest)


def _index_again(event_ids: Iterable[int]) -> None:
    """Rebuild these events' index blocks, which could still confirm a guess at erased text."""
    index.rebuild({event_id // index.BLOCK_EVENTS for event_id in event_ids})
