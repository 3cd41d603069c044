"""Define our psycopg connection, which is called a link to tell it from Django's `connection`."""

import contextlib
import select
import time
from typing import Any

import psycopg
from psycopg import errors

from plumbing.db import patience

# A link that has lain idle for this long may have been dropped on the way without a word.
_TRUSTED_IDLE_S = 5
_PING = patience.Patience(answer_s=2)
# JIT takes seconds over the log's many partitions, and a month's tallies are summed in memory.
_SESSION_SETTINGS = "SET jit = off; SET work_mem = '32MB'"
# With this, the server ends a statement whose link we have dropped.
_WATCH_CLIENT = "SET client_connection_check_interval = '1s'"
_MAX_PREPARED = 300
# A cursor holds on to its last result, so only a call's worth of them are kept.
_MAX_CURSORS = 30
_USES_OF_A_PLAN = 200


class Link(psycopg.Connection[Any]):
    """A link gives up on a server that does not answer."""

    # Behind a pooler, each transaction may get another session, so nothing may outlive one.
    has_own_session = False
    used_at = float("inf")
    _uses = 0

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._cursors: dict[bytes, psycopg.RawCursor[Any]] = {}

    def cursor_for(self, statement: bytes) -> psycopg.RawCursor[Any]:
        """Take the cursor that last ran this statement, which still knows its values' adapters."""
        return self._cursors.pop(statement, None) or psycopg.RawCursor(self)

    def keep_cursor(self, statement: bytes, cursor: psycopg.RawCursor[Any]) -> None:
        self._cursors[statement] = cursor
        if len(self._cursors) > _MAX_CURSORS:
            del self._cursors[next(iter(self._cursors))]

    def wait(self, gen: Any, *args: Any, **options: Any) -> Any:
        limit_s, started = patience.current.get().answer_s, time.monotonic()
        options.setdefault("timeout", limit_s)
        try:
            return super().wait(gen, *args, **options)
        except psycopg.OperationalError as error:
            if error.sqlstate or limit_s is None or time.monotonic() - started < limit_s:
                raise
            # Half an exchange cannot be picked up again. Nor may it be cancelled: a commit that
            # waits for a standby would then become visible, though a failover can still lose it.
            self.pgconn.finish()
            raise errors.ConnectionTimeout(f"no answer within {limit_s:g} s") from None

    def set_up(self) -> None:
        with patience.of(patience.BRIEF):
            [(server_process,)] = self.execute("SELECT pg_backend_pid()").fetchall()
            # A pooler makes up the process id that it gives a client at its login.
            self.has_own_session = server_process == self.info.backend_pid
            if self.has_own_session:
                self.execute(_SESSION_SETTINGS)
                # A server on Windows cannot do this.
                with contextlib.suppress(errors.InvalidParameterValue):
                    self.execute(_WATCH_CLIENT)
                self.prepare_threshold, self.prepared_max = 0, _MAX_PREPARED

    def works(self) -> bool:
        """Say whether an idle link can be used. Only a doubtful one costs a round trip."""
        if self.closed:
            return False
        self._uses += 1
        # A plan that was made for a small table reads all of it, so plans are not kept for long.
        replans = self.has_own_session and self._uses % _USES_OF_A_PLAN == 0
        # An idle link has data to read mostly when the server is saying goodbye.
        waiter = select.poll()
        waiter.register(self.fileno(), select.POLLIN)
        if replans or waiter.poll(0) or time.monotonic() - self.used_at > _TRUSTED_IDLE_S:
            try:
                with patience.of(_PING):
                    self.execute("DISCARD PLANS" if replans else "SELECT")
            except psycopg.Error:
                return False
        return True
