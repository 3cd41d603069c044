"""Commands for the audit log."""

import json
from typing import BinaryIO

import click

from audit.proof.chain import public_key_of
from audit.proof.verifying import Head, read_lines, verify
from callwarden.cli.common import operating, say
from callwarden.services.database import set_up_django


@click.group()
def audit() -> None:
    """Export and verify the log."""


@audit.command()
def export() -> None:
    """Seal what is pending, then print the log as JSON Lines with its signed checkpoints."""
    with operating() as actor:
        from django.db import transaction

        from audit.log import Entry, record
        from audit.proof import sealing, stored

        with transaction.atomic():
            record(Entry("log.exported", actor, {"format": "sealed"}))
        sealing.seal_pending()
        with stored.snapshot():
            for line in stored.lines():
                click.echo(json.dumps(line))


@audit.command(name="verify")
@click.argument("file", type=click.File("rb"), required=False)
@click.option("--key", "keys", multiple=True, help="A public key to trust, instead of our own.")
@click.option("--checkpoint", help="NUMBER:HASH from an earlier run, which the log must reach.")
def verify_(file: BinaryIO | None, keys: tuple[str, ...], checkpoint: str | None) -> None:
    """Check the database or an export, and print its last checkpoint."""
    known = None if checkpoint is None else Head.parse(checkpoint)
    trusted = {key.strip().lower() for key in keys} or _own_keys()
    if file:
        head = verify(read_lines(file), trusted, known)
    else:
        with operating():
            from audit.proof import stored, trust

            head = stored.verify_database(trusted, known or trust.known_head())
    click.echo(str(head))
    say(f"All {head.number:,} records hold.")


@audit.command()
def key() -> None:
    """Print the public key that checkpoints are signed with now."""
    set_up_django()
    from audit.proof.trust import signing_key

    click.echo(public_key_of(signing_key()))


def _own_keys() -> set[str]:
    set_up_django()
    from audit.proof.trust import trusted_keys

    return trusted_keys()


COMMANDS = [audit]
