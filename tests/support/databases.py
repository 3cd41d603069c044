"""Further databases on the shared installation's server."""

import functools
import itertools
from contextlib import contextmanager

from django.db import connection

from callwarden.services.database import migrate

_numbers = itertools.count()


def run(statement):
    with connection.cursor() as cursor:
        cursor.execute(statement)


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
