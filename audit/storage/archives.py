"""Move old partitions out of the database, into files that verify by themselves."""

import gzip
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from audit.calls import index as call_index
from audit.chain import hashes, signing
from audit.chain.verification import Head
from audit.forwarding import cursors
from audit.log import SYSTEM, Entry, record
from audit.models import Block, Notice, partitions
from audit.models.partitions import TABLES, Busy, Partition
from audit.sealing import database_check, export_lines, sealer
from plumbing.db.locks import lock
from plumbing.private_files import move, private_file

_PARTS_AT_ONCE = 50


def horizon(retention: str) -> datetime | None:
    """Return the start of the oldest week that retention keeps, or None if all is kept."""
    days = settings.KEEP_DAYS[retention]
    return Partition.at(retention, timezone.now() - timedelta(days)).start if days else None


def folder() -> Path:
    path = Path(settings.AUDIT_FOLDER()) / "archives"
    path.mkdir(mode=0o700, exist_ok=True)
    return path


def file_name(notice: dict[str, Any]) -> str:
    return f"{notice['part']}-to-{notice['last']}.jsonl.gz"


def archive_due() -> list[str]:
    """Archive the expired partitions, and return the new files' names.

    If the log fails its check, raise `ChainError` and remove nothing.
    """
    partitions.create_upcoming()
    due = [p for p in partitions.existing() if (end := horizon(p.retention)) and p.end <= end]
    if not due:
        return []
    sealer.seal_pending()
    known = signing.known_head()
    with ExitStack() as files:
        writers = {str(part): _ArchiveWriter(part, files) for part in due[:_PARTS_AT_ONCE]}
        copier = _Copier(writers)
        with export_lines.snapshot():
            lines = copier.copying(export_lines.lines())
            database_check.examine_stored(lines, signing.trusted_keys(), known).require_sound()
        notices = [writer.finish() for writer in writers.values()]
    names = [file_name(notice) for notice in notices if notice["records"]]
    for writer, notice in zip(writers.values(), notices, strict=True):
        writer.put_in_place(notice)
        _drop(writer.part, notice)
    _shorten_chain(copier.all_gone_up_to)
    return names


@contextmanager
def writing(path: Path) -> Iterator[IO[str]]:
    with private_file(path) as raw, gzip.open(raw, "wt", compresslevel=6, encoding="utf-8") as text:
        yield text


class _ArchiveWriter:
    def __init__(self, part: Partition, files: ExitStack) -> None:
        self.part, self.path = part, folder() / f"{part}.draft"
        self.records, self.last, self.head = 0, 0, hashes.START
        self._file = files.enter_context(writing(self.path))
        print(json.dumps(hashes.ARCHIVE_HEADER), file=self._file)

    def add(self, line: dict[str, Any]) -> None:
        print(json.dumps(line), file=self._file)
        self.records, self.last = self.records + 1, line["number"]
        self.head = hashes.extended(self.head, bytes.fromhex(line["leaf"]), line["part"])

    def finish(self) -> dict[str, Any]:
        facts = {"records": self.records, "last": self.last, "head": self.head.hex()}
        notice = signing.statement("archive", part=str(self.part), **facts)
        print(json.dumps(notice), file=self._file)
        return notice

    def put_in_place(self, notice: dict[str, Any]) -> None:
        if self.records:
            move(self.path, folder() / file_name(notice))
        else:
            self.path.unlink()


class _Copier:
    """Copy from the very lines that are verified, so that nothing false is signed anew."""

    def __init__(self, writers: dict[str, _ArchiveWriter]) -> None:
        self.writers = writers
        self.all_gone_up_to: Head | None = None

    def copying(self, lines: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        is_all_gone = True
        for line in lines:
            yield line
            if line["type"] == "checkpoint" and is_all_gone:
                self.all_gone_up_to = Head(line["number"], line["head"])
            elif line["type"] == "record" and line["event"]:
                if writer := self.writers.get(line["part"]):
                    writer.add(line)
                is_all_gone = is_all_gone and writer is not None


@transaction.atomic
def _drop(part: Partition, notice: dict[str, Any]) -> None:
    if notice["last"] > cursors.least_forwarded():
        raise Busy
    # This takes a while, so it comes before the locks that writers would wait for.
    call_index.forget(part)
    with partitions.altering() as cursor:
        cursor.execute(f"LOCK TABLE {', '.join(f'{t}_{part.retention}' for t in TABLES)}")
        cursor.execute(f"SELECT count(*) FROM {part.table('audit_event')}")
        if cursor.fetchone()[0] != notice["records"]:
            # An event has come late, from a machine whose clock is wrong.
            raise Busy
        cursor.execute(f"DROP TABLE {', '.join(map(part.table, TABLES))}")
        if notice["records"]:
            Notice.objects.create(statement=notice)
            facts = {name: notice[name] for name in ("part", "records", "head")}
            record(Entry("log.archived", SYSTEM, {**facts, "file": file_name(notice)}))


def _shorten_chain(head: Head | None) -> None:
    """Drop the chain's oldest part, up to `head`, whose events have all been removed.

    A signed statement of `head` then says where the chain starts, so that the rest still verifies.
    """
    if head is None:
        return
    with partitions.unguarded() as cursor:
        lock("sealer")
        cursor.execute("DELETE FROM audit_seal WHERE number <= %s", [head.number])
        if cursor.rowcount:
            start = signing.statement("start", number=head.number, head=head.hash)
            Notice.objects.create(statement=start)
        # The last checkpoint stays, as the sealer goes on from it.
        cursor.execute("DELETE FROM audit_checkpoint WHERE number < %s", [head.number])
        Block.objects.filter(latest__lt=partitions.existing()[0].start).delete()
