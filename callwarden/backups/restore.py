"""Restore a backup into an installation that holds nothing yet."""

import shutil
import zipfile
from pathlib import Path, PurePosixPath

from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from approvals.grants.endings import end_all_restored
from audit.chain import signing
from audit.chain.verification import Head
from audit.log import Actor, Entry, record
from audit.models import partitions
from audit.storage import archives
from callwarden.backups import tables
from callwarden.backups.manifest import Manifest
from callwarden.installation import Installation
from callwarden.processes import database
from orchestrator.lifecycle import lock_task, transitions
from orchestrator.models import Call, Kind, State
from plumbing.errors import Conflict, Problem
from plumbing.mcp import stdio_allowlist
from plumbing.private_files import write_private
from registry.hosts import consents
from registry.models import Consent

_SIGNS_OF_USE = ("audit_event", "audit_seal", "registry_person", "registry_upstream")


def prepare_database(manifest: Manifest) -> None:
    """Give the database the shape that it had at the backup."""
    present = tables.ours()
    if any(tables.has_rows(table) for table in _SIGNS_OF_USE if table in present):
        raise Conflict("This installation already holds data. Restore into a new one.")
    if signing.known_head():
        raise Conflict(
            "This data folder has an installation's checkpoint in audit/. Use a new one."
        )
    executor, wanted = MigrationExecutor(connection), set(manifest.migrations)
    if unknown := wanted - set(executor.loader.graph.nodes):
        raise Problem(f"The backup is from a later release, which has {'.'.join(min(unknown))}.")
    if set(executor.loader.applied_migrations) - wanted:
        raise Conflict("The backup is from an earlier release. Restore into an empty database.")
    executor.migrate(sorted({app: (app, name) for app, name in sorted(wanted)}.values()))


def restore_backup(path: Path, manifest: Manifest, *, actor: Actor) -> int:
    """Load the backup, and return how many queued writes are now of unknown outcome."""
    with zipfile.ZipFile(path) as zipped:
        for member in zipped.namelist():
            if member.startswith("archives/") and member.endswith(".jsonl.gz"):
                copy = archives.folder() / PurePosixPath(member).name
                with zipped.open(member) as source, copy.open("wb") as target:
                    shutil.copyfileobj(source, target)
            elif member.startswith(f"{stdio_allowlist.FOLDER}/") and member.endswith(".json"):
                folder = Installation.from_environment().folder(stdio_allowlist.FOLDER)
                entry = zipped.read(member).decode()
                write_private(folder / PurePosixPath(member).name, entry, replace=True)
        signing.keep_trusting(manifest.keys.audit_public)
        for name in manifest.partitions:
            partitions.create(partitions.Partition.parse(name))
        with transaction.atomic():
            for table, columns in manifest.tables.items():
                with zipped.open(f"tables/{table}") as rows:
                    tables.copy_in(table, columns, rows)
            tables.set_sequences(manifest.sequences)
            # This commits with the rows, so that no crash leaves these writes for a worker to send.
            doubtful = _stop_queued_writes()
    if manifest.checkpoint:
        signing.remember(Head.parse(manifest.checkpoint))
    database.migrate()
    end_all_restored(actor)
    # A host that was disconnected after the backup must not come back to life.
    consents.end(Consent.objects.all(), "The installation was restored.", actor=actor)
    _warn_reviewers(manifest, actor)
    with transaction.atomic():
        detail = {"backup_time": manifest.time.isoformat(), "doubtful_writes": doubtful}
        record(Entry("installation.restored", actor, detail))
    return doubtful


def _stop_queued_writes() -> int:
    """Mark queued writes as lost leases, which are not sent again.

    They may have been sent after the backup was made.
    """
    # The tables still have the backup's shape, so this names their columns and states itself.
    with connection.cursor() as cursor:
        cursor.execute(
            "UPDATE orchestrator_call AS call "
            "SET state = 'running', started_at = now(), deadline = now(), lease = lease + 1, "
            "parked = false WHERE state = 'queued' AND kind = 'plain' AND operation <> 'read' "
            "AND (dispatched_at IS NOT NULL OR NOT EXISTS "
            "(SELECT FROM orchestrator_call WHERE turn_id = call.turn_id AND state = 'held'))"
        )
        return int(cursor.rowcount)


def _warn_reviewers(manifest: Manifest, actor: Actor) -> None:
    warning = (
        f"It was restored from a backup of {manifest.time:%Y-%m-%d %H:%M} UTC, and may have been "
        "approved and sent since. Check that first."
    )
    for task_id in set(Call.objects.filter(state=State.HELD).values_list("task", flat=True)):
        with lock_task(task=task_id, actor=actor) as txn:
            for call in txn.open_calls():
                # What waited behind a held call may have followed it.
                waited = call.state == State.QUEUED and call.kind == Kind.PLAIN and call.is_write
                if waited and (decision := transitions.recheck(txn, call)):
                    transitions.hold_again(txn, call, decision, "It waited behind a held call.")
                if call.state == State.HELD:
                    txn.update(call, hold_reasons=[*call.hold_reasons, warning])
