"""Recognise the errors that mean the database is out of service, and name their cause."""

from django import db
from psycopg import errors

DATABASE_DOWN = (db.OperationalError, db.InterfaceError)


def is_busy(error: BaseException) -> bool:
    """Say whether the database works, and only a lock was not granted in time."""
    return isinstance(error.__cause__, errors.LockNotAvailable)


def cause_of(error: BaseException) -> str:
    """Return a sentence that anybody may read, since it names no host and no user."""
    said = str(error)
    # These are libpq's words for a server that `target_session_attrs` rules out.
    if "session is read-only" in said or "server is in hot standby mode" in said:
        return "The database is read-only."
    match error.__cause__:
        case errors.ReadOnlySqlTransaction():
            return "The database is read-only."
        case errors.DiskFull():
            return "The database's disk is full."
        case errors.ConnectionTimeout() | errors.QueryCanceled():
            return "The database does not answer in time."
        case errors.LockNotAvailable():
            return "Something has kept a lock in the database for too long."
    if "No space left" in said:
        return "The database's disk is full."
    if any(words in said for words in ("too many clients", "connection slots", "too many conn")):
        return "The database has no connection to spare."
    return "The database is unavailable."
