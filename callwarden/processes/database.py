"""Provide a migrated database to a command, and start the embedded one if that is needed."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import django
from django.core.management import call_command
from django.db import DatabaseError, connection
from django.db.migrations.executor import MigrationExecutor

from callwarden.installation import Installation
from callwarden.processes import postgres
from callwarden.processes.supervisor import CannotStart, Supervisor
from plumbing.db import patience
from plumbing.db.locks import session_lock
from plumbing.encryption import CannotDecrypt


def set_up_django() -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "callwarden.settings"
    django.setup()


def is_migrated() -> bool:
    executor = MigrationExecutor(connection)
    return not executor.migration_plan(executor.loader.graph.leaf_nodes())


def migrate() -> None:
    # Two deployments may start at once.
    with patience.of(patience.ENDLESS), closing(connection), session_lock("migrate", wait=True):
        if not is_migrated():
            call_command("migrate", interactive=False, verbosity=0)
        check_master_key()


def check_master_key() -> None:
    """Refuse a master key that is not the database's. No other process could read our secrets."""
    from registry.keyed_digests import digest_key

    try:
        digest_key()
    except CannotDecrypt:
        raise CannotStart(
            "This database belongs to another master key. Set CALLWARDEN_MASTER_KEY to that, which "
            "is in keys/master.key of the data folder that first used it."
        ) from None


def check_before_serving() -> None:
    """Check the master key if the database answers.

    If not, the process waits, and `/readyz` says so.
    """
    with patience.of(patience.BRIEF), closing(connection), suppress(DatabaseError):
        check_master_key()


@contextmanager
def _locked(installation: Installation, name: str, *, wait: bool) -> Iterator[bool]:
    """Take a file lock, and yield whether we have it. The kernel drops it when its holder dies."""
    with (installation.folder("run") / f"{name}.lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            held = False
        else:
            held = True
        yield held


def _start(installation: Installation, stack: ExitStack, *, migrated: bool = True) -> Supervisor:
    supervisor = stack.enter_context(Supervisor(installation.folder("run")))
    if installation.embeds_postgres:
        postgres.start(installation, supervisor)
    stack.callback(connection.close)
    if migrated:
        migrate()
    return supervisor


@contextmanager
def while_stopped(installation: Installation) -> Iterator[None]:
    """Make sure that nothing runs from this data folder, and keep anything from starting."""
    with _locked(installation, "starting", wait=True), _as_owner(installation):
        yield


@contextmanager
def _as_owner(installation: Installation) -> Iterator[None]:
    with _locked(installation, "owner", wait=False) as is_ours:
        if not is_ours:
            raise CannotStart(f"Callwarden is already running from {installation.data_dir}.")
        yield


@contextmanager
def owned(installation: Installation, *, migrated: bool = True) -> Iterator[Supervisor]:
    """Start the database for `up`, which keeps it running for everybody else."""
    with ExitStack() as stack:
        # Commands wait here until the database is migrated, and we wait for one that is under way.
        with _locked(installation, "starting", wait=True):
            stack.enter_context(_as_owner(installation))
            supervisor = _start(installation, stack, migrated=migrated)
        yield supervisor


@contextmanager
def borrowed(installation: Installation) -> Iterator[None]:
    """Provide the database for one command.

    An embedded one that is not running is started for it.
    """
    with ExitStack() as stack:
        if installation.embeds_postgres:
            stack.enter_context(_locked(installation, "starting", wait=True))
            if stack.enter_context(_locked(installation, "owner", wait=False)):
                _start(installation, stack)
            else:
                stack.close()
        yield
