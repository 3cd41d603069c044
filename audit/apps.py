from typing import Any

from django.apps import AppConfig
from django.db.backends.signals import connection_created


class AuditConfig(AppConfig):
    name = "audit"

    def ready(self) -> None:
        connection_created.connect(_without_jit)


def _without_jit(connection: Any, **_: Any) -> None:
    """Over many partitions, PostgreSQL would spend seconds compiling a query of milliseconds."""
    connection.connection.execute("SET jit = off", prepare=False)
