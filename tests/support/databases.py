"""These helpers inspect the shared installation's database, and make others on its server."""

import functools
import itertools
from contextlib import contextmanager

from django.db import connection

from callwarden.processes.database import migrate

_numbers = itertools.count()


def run(statement):
    with connection.cursor() as cursor:
        cursor.execute(statement)


def stored_text():
    """Return every stored call, event and payload as one text, to search for a secret."""
    tables = ["orchestrator_call", "audit_payload", "audit_event"]
    with connection.cursor() as cursor:
        cursor.execute(" UNION ALL ".join(f"SELECT t::text FROM {table} t" for table in tables))
        return str(cursor.fetchall())


@contextmanager
def connected_to(name):
    before = connection.settings_dict["NAME"]
    connection.close()
    connection.settings_dict["NAME"] = name
    try:
        yield
    finally:
        connection.close()
        connection.settings_dict["NAME"] = before


@functools.cache
def migrated():
    run("CREATE DATABASE migrated")
    with connected_to("migrated"):
        migrate()
    return "migrated"


@contextmanager
def other_database():
    name = f"other_{next(_numbers)}"
    run(f"CREATE DATABASE {name} TEMPLATE {migrated()}")
    try:
        with connected_to(name):
            yield name
    finally:
        run(f"DROP DATABASE {name} WITH (FORCE)")
