"""Prepared statements for the hot path, where building a query costs more than running it.

Everything else uses the ORM. Both share the thread's connection and its transaction.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections, models
from django.db.backends.utils import CursorWrapper

M = TypeVar("M", bound=models.Model)
Parameters = Sequence[Any] | Mapping[str, Any]


def _cursor() -> CursorWrapper:
    """Django's own cursors bind parameters on the client, which rules out preparing."""
    database = connections[DEFAULT_DB_ALIAS]
    database.close_if_health_check_failed()
    database.ensure_connection()
    wrap = database.make_debug_cursor if database.queries_logged else database.make_cursor
    with database.wrap_database_errors:
        return wrap(psycopg.Cursor(database.connection))  # type: ignore[arg-type]


def fetch(statement: str, parameters: Parameters = ()) -> list[tuple[Any, ...]]:
    with _cursor() as cursor:
        cursor.execute(statement, parameters)
        return list(cursor.fetchall())


def execute(statement: str, *each: Parameters) -> int:
    """Run once for each set of parameters, in one round trip. Returns the rows affected."""
    with _cursor() as cursor:
        if len(each) == 1:
            cursor.execute(statement, each[0])
        else:
            cursor.executemany(statement, each)
        return int(cursor.rowcount)


class Table(Generic[M]):
    """A model's rows in statements. The columns come from the model, so they cannot drift."""

    def __init__(self, model: type[M], *, deferred: Collection[str] = ()) -> None:
        self.model = model
        self.name = model._meta.db_table
        self._fields: dict[str, Any] = {f.attname: f for f in model._meta.concrete_fields}
        self._loaded = [name for name in self._fields if name not in deferred]
        self.width = len(self._loaded)
        self.columns = ", ".join(f'{self.name}."{name}"' for name in self._loaded)

    @cached_property
    def _converters(self) -> list[tuple[int, Any]]:
        fields = enumerate(self._fields[name] for name in self._loaded)
        return [(i, field.from_db_value) for i, field in fields if hasattr(field, "from_db_value")]

    def load(self, row: Sequence[Any]) -> M:
        """An instance, from a row that starts with `columns`."""
        values = list(row[: self.width])
        for index, convert in self._converters:
            values[index] = convert(values[index], None, None)
        return self.model.from_db(DEFAULT_DB_ALIAS, self._loaded, values)

    def select(self, where: str, *parameters: Any) -> list[M]:
        rows = fetch(f"SELECT {self.columns} FROM {self.name} WHERE {where}", parameters)
        return [self.load(row) for row in rows]

    def insert(self, instances: Iterable[M]) -> None:
        names = ", ".join(f'"{name}"' for name in self._fields)
        marks = ", ".join(["%s"] * len(self._fields))
        rows = []
        for instance in instances:
            rows.append(self._prepared({name: getattr(instance, name) for name in self._fields}))
            instance._state.adding, instance._state.db = False, DEFAULT_DB_ALIAS
        if rows:
            execute(f"INSERT INTO {self.name} ({names}) VALUES ({marks})", *rows)

    def update(self, values: Mapping[str, Any], where: str, *parameters: Any) -> int:
        assignments = ", ".join(f'"{name}" = %s' for name in values)
        statement = f"UPDATE {self.name} SET {assignments} WHERE {where}"
        return execute(statement, [*self._prepared(values), *parameters])

    def _prepared(self, values: Mapping[str, Any]) -> list[Any]:
        return [self._fields[name].get_prep_value(value) for name, value in values.items()]
