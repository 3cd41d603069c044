"""Define the backend. Django looks for `DatabaseWrapper` in a module of this name."""

import time
from contextlib import suppress
from functools import cached_property
from types import TracebackType
from typing import Any, ClassVar, cast

import psycopg
from django import db
from django.db.backends.postgresql import base
from django.db.utils import DatabaseErrorWrapper
from psycopg import errors
from psycopg_pool import PoolTimeout

from plumbing.db import patience
from plumbing.db.backend.links import Link
from plumbing.db.backend.pipeline import Pipeline

# While connecting fails, nobody queues for long, or the threads would all be waiting.
_WAIT_WHILE_DOWN_S = 0.3
_LIMITS = (
    "SELECT set_config('lock_timeout', %s, true), "
    "set_config('idle_in_transaction_session_timeout', %s, true)"
)


class PooledLink(Link):
    """The pool connects in the background, so this keeps the reason why it cannot."""

    failure: ClassVar[psycopg.Error | None] = None

    @classmethod
    def connect(cls, *args: Any, **options: Any) -> Any:
        try:
            return super().connect(*args, **options)
        except psycopg.Error as error:
            cls.failure = error.with_traceback(None)
            raise


class _Errors(DatabaseErrorWrapper):
    """Besides translating psycopg's errors, drop a link that an error shows to be of no use."""

    wrapper: "DatabaseWrapper"

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if not isinstance(error, psycopg.Error):
            return
        # After a failover, old links still lead to the old primary.
        is_read_only = isinstance(error, errors.ReadOnlySqlTransaction)
        if (link := self.wrapper.connection) is not None and (is_read_only or link.closed):
            self.wrapper.discard(with_the_rest=is_read_only or not error.sqlstate)
        if is_read_only or isinstance(error, errors.IdleInTransactionSessionTimeout):
            raise db.OperationalError(*error.args) from error
        if isinstance(error, errors.LockNotAvailable) and patience.current.get().gives_way:
            raise patience.GiveWay from error
        super().__exit__(kind, error, traceback)


class DatabaseWrapper(base.DatabaseWrapper):
    connection: Any

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.pipeline = Pipeline(self)

    @cached_property
    def wrap_database_errors(self) -> DatabaseErrorWrapper:
        return _Errors(self)

    def get_new_connection(self, conn_params: dict[str, Any]) -> Link:
        self.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
        if not self.pool:
            return Link.connect(**conn_params)
        self.pool.open()
        while not (link := self._borrow()).works():
            # Whatever ended one idle link has probably ended the others.
            link.close()
            self.pool.drain()
            self.pool.putconn(link)
        return link

    def discard(self, *, with_the_rest: bool) -> None:
        """Close the link for good, and with `with_the_rest` have the pool replace all of them."""
        self.connection.close()
        if self.pool and with_the_rest:
            self.pool.drain()
        self.close()

    def create_cursor(self, name: str | None = None) -> Any:
        self.pipeline.flush()
        return super().create_cursor(name)

    def chunked_cursor(self) -> Any:
        self.ensure_connection()
        can_keep_cursor = self.in_atomic_block or self.connection.has_own_session
        return super().chunked_cursor() if can_keep_cursor else self.cursor()

    def _borrow(self) -> Link:
        try:
            link: Link = self.pool.getconn(_WAIT_WHILE_DOWN_S)
        except PoolTimeout:
            link = self._queue_for_link()
        PooledLink.failure = None
        return link

    def _queue_for_link(self) -> Link:
        """Wait for a link to be given back, unless the pool has found that it cannot connect."""
        if not PooledLink.failure:
            with suppress(PoolTimeout):
                wait_s = patience.current.get().answer_s or patience.LONG.answer_s
                return cast(Link, self.pool.getconn(wait_s))
        failure = PooledLink.failure or errors.ConnectionTimeout("no connection became free")
        raise type(failure)(*failure.args) from None

    def _configure_connection(self, connection: Link) -> bool:
        with patience.of(patience.BRIEF):
            must_commit: bool = super()._configure_connection(connection)  # type: ignore[misc]
        connection.set_up()
        return must_commit

    def _start_transaction_under_autocommit(self) -> None:
        """Queue the BEGIN, which psycopg would give a round trip of its own."""
        self.pipeline.add("BEGIN")
        limits = patience.current.get()
        if limits.lock_s or limits.idle_s:
            self.pipeline.add(_LIMITS, [f"{limits.lock_s:g}s", f"{limits.idle_s:g}s"])

    def _commit(self) -> None:
        self.pipeline.flush()
        super()._commit()  # type: ignore[misc]

    def _rollback(self) -> None:
        self.pipeline.clear()
        super()._rollback()  # type: ignore[misc]

    def _close(self) -> None:
        self.pipeline.clear()
        self.connection.used_at = time.monotonic()
        super()._close()  # type: ignore[misc]
