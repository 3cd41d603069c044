"""Copy all tables out and in. Unlike a dump, this also goes back to an older PostgreSQL."""

from typing import IO

from django.apps import apps
from django.db import connection

_CHUNK_BYTES = 1024 * 1024
# Django's record of migrations is rebuilt, and nobody's session should outlive a restore.
_LEFT_OUT = ("django_migrations", "django_session")
_COLUMNS = """
    SELECT relname, array_agg(attname::text ORDER BY attnum)
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'p')
    AND NOT relispartition AND attnum > 0 AND NOT attisdropped
    AND relname ^@ ANY(%s) AND relname <> ALL(%s)
    GROUP BY relname ORDER BY relname
"""


def ours() -> dict[str, list[str]]:
    """Return the columns of each of our tables. Other programs' tables may share the database."""
    prefixes = ["django_", *{f"{model._meta.app_label}_" for model in apps.get_models()}]
    with connection.cursor() as cursor:
        cursor.execute(_COLUMNS, [prefixes, list(_LEFT_OUT)])
        return dict(cursor.fetchall())


def has_rows(table: str) -> bool:
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT FROM {_quoted(table)} LIMIT 1")
        return bool(cursor.rowcount)


def copy_out(table: str, columns: list[str], file: IO[bytes]) -> None:
    query = f"SELECT {_listed(columns)} FROM {_quoted(table)}"
    with connection.cursor() as cursor, cursor.copy(f"COPY ({query}) TO STDOUT") as rows:
        buffer = bytearray()
        for row in rows:
            buffer += row
            if len(buffer) > _CHUNK_BYTES:
                file.write(buffer)
                buffer.clear()
        file.write(buffer)


def copy_in(table: str, columns: list[str], file: IO[bytes]) -> None:
    """Load a table, replacing any rows that migrations put there. Call this in a transaction."""
    with connection.cursor() as cursor:
        if has_rows(table):
            cursor.execute(f"DELETE FROM {_quoted(table)}")
        with cursor.copy(f"COPY {_quoted(table)} ({_listed(columns)}) FROM STDIN") as rows:
            while chunk := file.read(_CHUNK_BYTES):
                rows.write(chunk)


def sequences() -> dict[str, int]:
    """Return each sequence's value.

    The tables' highest ids would not do, as the ids of archived events must never be used again.
    """
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT sequencename, last_value FROM pg_sequences WHERE schemaname = current_schema() "
            "AND last_value IS NOT NULL AND sequencename LIKE ANY(%s)",
            [[f"{table}%" for table in ours()]],
        )
        return dict(cursor.fetchall())


def set_sequences(values: dict[str, int]) -> None:
    with connection.cursor() as cursor:
        for name, value in values.items():
            cursor.execute("SELECT setval(%s, %s)", [_quoted(name), value])


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def _listed(columns: list[str]) -> str:
    return ", ".join(map(_quoted, columns))
