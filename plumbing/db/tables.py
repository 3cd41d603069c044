"""Read and write a model's rows in prepared statements, with the columns taken from the model."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from django.db import DEFAULT_DB_ALIAS, models
from django.db.models.base import ModelState

from plumbing.db.sql import execute, queue

M = TypeVar("M", bound=models.Model)


class Table(Generic[M]):
    def __init__(self, model: type[M], *, deferred: Collection[str] = ()) -> None:
        self.model = model
        self.name = model._meta.db_table
        fields: dict[str, Any] = {f.attname: f for f in model._meta.concrete_fields}
        # Only our own fields store something other than their value.
        self._converted = {n: f for n, f in fields.items() if hasattr(f, "from_db_value")}
        # A field may be named otherwise than its column.
        self.quoted = {name: f'"{field.column}"' for name, field in fields.items()}
        self._loaded = [name for name in fields if name not in deferred]
        self._loaders = [
            (n, f.from_db_value) for n, f in self._converted.items() if n not in deferred
        ]
        self._made = {
            n: f.default for n, f in fields.items() if f.has_default() and callable(f.default)
        }
        self._defaults = {n: f.get_default() for n, f in fields.items() if n not in self._made}
        self.width = len(self._loaded)
        self.columns = ", ".join(f"{self.name}.{self.quoted[name]}" for name in self._loaded)
        names, marks = ", ".join(self.quoted.values()), ", ".join(["%s"] * len(fields))
        self._insert = f"INSERT INTO {self.name} ({names}) VALUES ({marks})"

    def new(self, **columns: Any) -> M:
        """Build an instance ten times as fast as the model's constructor.

        It takes no related object.
        """
        made = {name: make() for name, make in self._made.items()}
        return self._instance({**self._defaults, **made, **columns})

    def load(self, row: Sequence[Any]) -> M:
        """Build an instance from a row that starts with `columns`."""
        values = dict(zip(self._loaded, row, strict=False))
        for name, convert in self._loaders:
            values[name] = convert(values[name], None, None)
        return self._instance(values)

    def queue_select(self, where: str, *parameters: Any) -> Callable[[], list[M]]:
        """Queue a query. Calling the result gives its rows."""
        reply = queue(f"SELECT {self.columns} FROM {self.name} WHERE {where}", parameters)
        return lambda: list(map(self.load, reply.rows))

    def select(self, where: str, *parameters: Any) -> list[M]:
        return self.queue_select(where, *parameters)()

    def insert(self, instances: Iterable[M]) -> None:
        rows = ({name: each.__dict__[name] for name in self.quoted} for each in instances)
        execute(self._insert, *map(self._stored, rows))

    def update(
        self, values: Mapping[str, Any], where: str, *parameters: Any, required: bool = False
    ) -> None:
        """Update rows. If a `required` update finds none, its transaction fails."""
        statement = _update(self, tuple(values), where, required)
        execute(statement, [*self._stored(dict(values)), *parameters])

    def _instance(self, values: dict[str, Any]) -> M:
        instance = object.__new__(self.model)
        instance.__dict__ = values
        instance._state = state = ModelState()
        state.adding, state.db = False, DEFAULT_DB_ALIAS
        return instance

    def _stored(self, values: dict[str, Any]) -> list[Any]:
        for name in self._converted.keys() & values.keys():
            values[name] = self._converted[name].get_prep_value(values[name])
        return list(values.values())


@functools.cache
def _update(table: Table[Any], names: tuple[str, ...], where: str, required: bool) -> str:
    assignments = ", ".join(f"{table.quoted[name]} = %s" for name in names)
    statement = f"UPDATE {table.name} SET {assignments} WHERE {where}"
    # The COMMIT is already on its way behind this, so only the server can stop it.
    guarded = f"WITH changed AS ({statement} RETURNING 1) SELECT 1 / count(*) FROM changed"
    return guarded if required else statement
