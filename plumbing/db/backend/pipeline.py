"""Gather statements, and send them in one round trip with psycopg's pipeline."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

Parameters = Sequence[Any] | Mapping[str, Any]
_PLACEHOLDER = re.compile(r"%%|%s|%\((\w+)\)s")


class PendingRows:
    """This gives a queued statement's rows. Reading them sends the queue."""

    __slots__ = ("_pipeline", "_rows")

    def __init__(self, pipeline: "Pipeline") -> None:
        self._pipeline = pipeline
        self._rows: list[tuple[Any, ...]] | None = None

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        if self._rows is None:
            self._pipeline.flush()
        if self._rows is None:
            raise RuntimeError("This statement went down with its transaction.")
        return self._rows


class Pipeline:
    """A pipeline holds what one of Django's connections has yet to send."""

    def __init__(self, database: Any) -> None:
        self.database = database
        # Statements that return nothing may then wait for the next round trip.
        self.defers = False
        self._queued: list[tuple[bytes, Sequence[Any], PendingRows]] = []

    def add(self, statement: str, parameters: Parameters = ()) -> PendingRows:
        text, names = _numbered(statement)
        values: Any = [parameters[name] for name in names] if names else parameters  # type: ignore[call-overload]
        self._queued.append((text, values, reply := PendingRows(self)))
        return reply

    def clear(self) -> None:
        self._queued.clear()

    def flush(self, meanwhile: Sequence[Callable[[], None]] = ()) -> None:
        """Send the queue, and run the functions while the server works on it."""
        batch, self._queued = self._queued, []
        if not batch:
            return
        database = self.database
        database.ensure_connection()
        if database.queries_logged:
            sent = b"; ".join(text for text, _, _ in batch).decode()
            database.queries_log.append({"sql": sent, "time": "0"})
        link = database.connection
        with database.wrap_database_errors:
            with link.pipeline():
                cursors = [link.cursor_for(text).execute(text, values) for text, values, _ in batch]
                for function in meanwhile:
                    function()
            for (text, _, reply), cursor in zip(batch, cursors, strict=True):
                reply._rows = cursor.fetchall() if cursor.rownumber is not None else []
                link.keep_cursor(text, cursor)


@functools.cache
def _numbered(statement: str) -> tuple[bytes, tuple[str, ...]]:
    """Return the statement with `$1` for its placeholders, and their names if they have any.

    psycopg would do this anew each time for a statement with as many values as a call's row.
    """
    names: dict[str | int, int] = {}

    def number(match: re.Match[str]) -> str:
        if match[0] == "%%":
            return "%"
        return f"${names.setdefault(match[1] or len(names), len(names) + 1)}"

    text = _PLACEHOLDER.sub(number, statement)
    return text.encode(), tuple(name for name in names if isinstance(name, str))
