"""Bring the calls of an MCP session to the worker that has it open.

The first worker to need a session holds it, until that worker is lost or stops. A server that turns
out to keep no state has no holder, so every worker takes its calls.
"""

from datetime import timedelta

from django.db.models.functions import Now

from orchestrator.models import SessionHolder, Worker
from orchestrator.worker.identity import this_worker
from plumbing.db.sql import execute, fetch
from plumbing.mcp.hub_client import SessionKey

# No session stays open for longer than a day without a call.
_KEPT_FOR = timedelta(days=2)
_HOLDERS = SessionHolder._meta.db_table
# A worker that no job has reached for a minute would keep its calls waiting for ever.
_READ = f"""
    SELECT worker, used_at < now() - interval '1 hour', EXISTS (
        SELECT FROM {Worker._meta.db_table} WHERE name = worker AND NOT is_draining
        AND coalesce(tested_at, now()) > now() - interval '1 minute'
    ) FROM {_HOLDERS} WHERE key = %s
"""
_REPLACE = f"""
    INSERT INTO {_HOLDERS} AS known (key, worker, used_at) VALUES (%(key)s, %(new)s, now())
    ON CONFLICT (key) DO UPDATE SET worker = %(new)s, used_at = now() WHERE known.worker = %(old)s
    RETURNING 1
"""


def holder_of(session: SessionKey) -> str:
    """Return the session's worker, which is this one if it had none. Blank means any worker."""
    while True:
        [(old, is_stale, is_working)] = fetch(_READ, [_key(session)]) or [(None, True, False)]
        stays = is_working or old in ("", this_worker.name)
        new: str = old if stays else this_worker.name
        if stays and not is_stale:
            return new
        if fetch(_REPLACE, {"key": _key(session), "old": old, "new": new}):
            return new


def note_answer(session: SessionKey, holder: str, *, keeps_state: bool) -> None:
    """Hold the session or let it go, as the server's answer shows to be needed."""
    if (new := this_worker.name if keeps_state else "") != holder:
        execute(_REPLACE, {"key": _key(session), "old": holder, "new": new})


def delete_old() -> None:
    SessionHolder.objects.filter(used_at__lt=Now() - _KEPT_FOR).delete()


def _key(session: SessionKey) -> str:
    return f"{session.server} {session.owner}"
