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
def operating(*, needs_key: bool = True) -> Iterator["Actor"]:
    """Set Django up on a migrated database, and name whoever is typing."""
    database.set_up_django()
    with database.borrowed(Installation.from_environment()):
        if not database.is_migrated():
            raise click.ClickException("The database is not up to date. Run `callwarden migrate`.")
        if needs_key:
            database.check_master_key()
        yield operator()


def operator() -> "Actor":
    from audit.log import operator_actor

    try:
        return operator_actor(pwd.getpwuid(os.geteuid()).pw_name)
    except KeyError:
        return operator_actor(str(os.geteuid()))
