"""Find out whether the database would take a write, without changing anything in it."""

from django.db import transaction

from plumbing.db import sql

# Locking no row counts as a write all the same.
_LOCK_NOTHING = "SELECT FROM django_migrations WHERE false FOR UPDATE"
# A small write fits into a page that exists, even on a full disk. These rows need a temporary file.
_NEED_DISK_SPACE = "SELECT count(*) FROM generate_series(1, 5000)"
_OVERDUE_COMMIT = (
    "SELECT FROM pg_stat_activity "
    "WHERE wait_event = 'SyncRep' AND query_start < now() - interval '3 s' LIMIT 1"
)


def check_writable() -> None:
    """Raise the error that a write would meet."""
    with transaction.atomic():
        sql.queue(_LOCK_NOTHING)
        sql.queue("SET LOCAL work_mem = '64kB'")
        sql.queue(_NEED_DISK_SPACE)


def awaits_standby() -> bool:
    """Say whether commits are held up because no synchronous standby confirms them."""
    return bool(sql.fetch(_OVERDUE_COMMIT))
