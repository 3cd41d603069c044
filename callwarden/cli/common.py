"""What commands share."""

import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from callwarden.installation import Installation
from callwarden.services import database

if TYPE_CHECKING:
    from audit.log import Actor


def say(message: str) -> None:
    click.echo(message, err=True)


@contextmanager
def operating() -> Iterator["Actor"]:
    """Set Django up on a migrated database, and name whoever is typing."""
    database.set_up_django()
    with database.borrowed(Installation.from_environment()):
        if not database.is_migrated():
            raise click.ClickException("The database is not up to date. Run `callwarden migrate`.")
        from audit.log import operator_actor

        yield operator_actor(_login())


def _login() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())
