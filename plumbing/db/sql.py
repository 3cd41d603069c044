"""Run prepared statements for the hot path, where a round trip costs more than its work.

Statements queue up, and go out together when somebody needs a result. Everything else uses the ORM.
Both share the thread's connection and its transaction, and run in the order of the code.
"""

import functools
import re
import select
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections, transaction
from django.db.backends.signals import connection_created
from django.dispatch import receiver
from psycopg.adapt import AdaptersMap, Dumper, PyFormat, Transformer
from psycopg.pq import ExecStatus, TransactionStatus

Parameters = Sequence[Any] | Mapping[str, Any]
_PLACEHOLDER = re.compile(r"%%|%s|%\((\w+)\)s")
# JIT takes seconds over many partitions. A plan is kept for a statement's life, so one that was
# made while a table was small must not be a scan of it. A month's tallies are summed in memory.
_SETTINGS = (
    "SET jit = off; SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; "
    "SET work_mem = '32MB'"
)


class _Hex(Dumper):
    """Write bytes as hex.

    Without a connection, psycopg would escape them as for a string literal.
    """

    def dump(self, obj: bytes) -> bytes:
        return b"\\x" + obj.hex().encode()


# These are psycopg's own adapters, which unlike Django's are compiled.
_ADAPTERS = AdaptersMap(psycopg.adapters)
_ADAPTERS.register_dumper(bytes, _Hex)


class PendingRows:
    """This gives a queued statement's rows. Reading them sends the queue."""

    __slots__ = ("_pipe", "_rows")

    def __init__(self, pipe: "_Pipe") -> None:
        self._pipe = pipe
        self._rows: list[tuple[Any, ...]] | None = None

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        if self._rows is None:
            self._pipe.flush()
        if self._rows is None:
            raise RuntimeError("This statement went down with its transaction.")
        return self._rows


def queue(statement: str, parameters: Parameters = ()) -> PendingRows:
    return _pipe().add(statement, parameters)


def fetch(statement: str, parameters: Parameters = ()) -> list[tuple[Any, ...]]:
    return queue(statement, parameters).rows


def execute(statement: str, *each: Parameters) -> None:
    """Run a statement once for each set of parameters.

    Within `pipelined`, it goes with the next round trip.
    """
    pipe = _pipe()
    for parameters in each:
        pipe.add(statement, parameters)
    if not pipe.defers:
        pipe.flush()


@contextmanager
def pipelined() -> Iterator[list[Callable[[], None]]]:
    """Open an outermost transaction, whose writes go out with its COMMIT unless a read comes first.

    Functions that are put in the list run while the server commits, which it may yet fail to do.
    """
    pipe = _pipe()
    meanwhile: list[Callable[[], None]] = []
    with transaction.atomic(durable=True), pipe.database.execute_wrapper(pipe.before_orm):
        pipe.defers = True
        try:
            yield meanwhile
            if not pipe.database.needs_rollback:
                pipe.add("COMMIT", ())
                pipe.flush(meanwhile)
        finally:
            pipe.defers = False
            pipe.queued.clear()


def refresh() -> None:
    """Drop the connection if the server is closing it. Call this before each piece of work.

    An idle connection has data to read only when the server is saying goodbye.
    """
    database = connections[DEFAULT_DB_ALIAS]
    if (link := database.connection) is not None and (link.closed or _waiter(link).poll(0)):
        database.close()


@receiver(connection_created)
def _set_up(connection: Any, **_: Any) -> None:
    connection.connection.execute(_SETTINGS)
    connection.pipe = _Pipe(connection)


def _pipe() -> "_Pipe":
    database: Any = connections[DEFAULT_DB_ALIAS]
    if database.connection is None or not database.health_check_done:
        database.close_if_health_check_failed()
        database.ensure_connection()
    pipe: _Pipe = database.pipe
    return pipe


def _waiter(link: Any, events: int = select.POLLIN) -> Any:
    waiter = select.poll()
    waiter.register(link.pgconn.socket, events)
    return waiter


@functools.cache
def _numbered(statement: str) -> tuple[bytes, tuple[str, ...]]:
    """Return the statement with `$1` for its placeholders, and their names if they have any."""
    names: dict[str | int, int] = {}

    def number(match: re.Match[str]) -> str:
        return (
            "%"
            if match[0] == "%%"
            else f"${names.setdefault(match[1] or len(names), len(names) + 1)}"
        )

    text = _PLACEHOLDER.sub(number, statement)
    return text.encode(), tuple(name for name in names if isinstance(name, str))


class _Pipe:
    """A pipe drives one connection in libpq's pipeline mode.

    psycopg's own pipeline mode costs a cursor for each statement.
    """

    def __init__(self, database: Any) -> None:
        self.database, self.link = database, database.connection
        self.defers = False
        self.queued: list[tuple[bytes, Any, PendingRows]] = []
        self._prepared: dict[bytes, bytes] = {}
        self._names = 0
        self._adapter = Transformer(_ADAPTERS)

    def add(self, statement: str, parameters: Parameters) -> PendingRows:
        text, names = _numbered(statement)
        values: Any = [parameters[name] for name in names] if names else parameters  # type: ignore[call-overload]
        with self.database.wrap_database_errors:
            dumped = self._adapter.dump_sequence(values, [PyFormat.TEXT] * len(values))
        self.queued.append((text, dumped, reply := PendingRows(self)))
        return reply

    def before_orm(self, run: Callable[..., Any], *arguments: Any) -> Any:
        self.flush()
        return run(*arguments)

    def flush(self, meanwhile: Sequence[Callable[[], None]] = ()) -> None:
        batch, self.queued = self.queued, []
        if not batch:
            return
        database = self.database
        if database.queries_logged:
            database.queries_log.append(
                {"sql": b"; ".join(s[0] for s in batch).decode(), "time": "0"}
            )
        with database.wrap_database_errors:
            if (
                not database.autocommit
                and self.link.pgconn.transaction_status == TransactionStatus.IDLE
            ):
                batch.insert(0, (b"BEGIN", (), PendingRows(self)))
            try:
                expected = self._send(batch)
                for function in meanwhile:
                    function()
                failure = self._receive(expected)
            except BaseException:
                # Half an exchange cannot be picked up again.
                self.link.close()
                raise
            if failure is not None:
                raise psycopg.errors.error_from_result(failure)

    def _send(
        self, batch: list[tuple[bytes, Any, PendingRows]]
    ) -> list[PendingRows | tuple[bytes, bytes]]:
        """Send the statements.

        Return, for each result to come, its rows' holder or the statement that it prepares.
        """
        wire = self.link.pgconn
        names: dict[bytes, bytes] = {}
        expected: list[PendingRows | tuple[bytes, bytes]] = []
        wire.enter_pipeline_mode()
        for text, values, reply in batch:
            if (name := self._prepared.get(text) or names.get(text)) is None:
                self._names += 1
                name = names[text] = b"hot%d" % self._names
                wire.send_prepare(name, text)
                expected.append((text, name))
            wire.send_query_prepared(name, values)
            expected.append(reply)
        wire.pipeline_sync()
        while wire.flush():
            _waiter(self.link, select.POLLIN | select.POLLOUT).poll()
            wire.consume_input()
        return expected

    def _receive(self, expected: list[PendingRows | tuple[bytes, bytes]]) -> Any:
        """Read the results, and return the first error. The server skips all that follow it."""
        wire, waiter, failure = self.link.pgconn, _waiter(self.link), None

        def result() -> Any:
            while wire.is_busy():
                waiter.poll()
                wire.consume_input()
            return wire.get_result()

        for each in expected:
            if (got := result()) is None:
                raise psycopg.OperationalError("The connection was lost.")
            if (status := got.status) == ExecStatus.TUPLES_OK and isinstance(each, PendingRows):
                self._adapter.set_pgresult(got)
                each._rows = self._adapter.load_rows(0, got.ntuples, tuple)
            elif status != ExecStatus.COMMAND_OK:
                failure = got if failure is None else failure
            elif isinstance(each, PendingRows):
                each._rows = []
            else:
                self._prepared[each[0]] = each[1]
            # Each statement's results end with None.
            result()
        result()
        wire.exit_pipeline_mode()
        return failure
