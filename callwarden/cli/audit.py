"""Define the commands for the audit log."""

import json
from typing import BinaryIO

import click

from audit.chain.export_files import read_lines
from audit.chain.verification import ChainError, Head, examine
from callwarden.cli.common import operating, say
from callwarden.processes.database import set_up_django
from plumbing.text import counted, storable


@click.group()
def audit() -> None:
    """Export, verify and bound the log."""


@audit.command()
def export() -> None:
    """Seal what is pending, then print the log as JSON Lines with its signed checkpoints."""
    with operating() as actor:
        from django.db import transaction

        from audit.log import Entry, record
        from audit.sealing import export_lines, sealer

        with transaction.atomic():
            record(Entry("log.exported", actor, {"format": "sealed"}))
        fault = ""
        try:
            sealer.seal_pending()
        except ChainError as broken:
            fault = f"{broken} The export has no end, so it will not verify."
        with export_lines.snapshot():
            for line in export_lines.lines(ended=not fault):
                click.echo(json.dumps(line))
    if fault:
        raise click.ClickException(fault)


@audit.command(name="verify")
@click.argument("file", type=click.File("rb"), required=False)
@click.option("--key", "keys", multiple=True, help="A public key to trust, instead of our own.")
@click.option("--checkpoint", help="NUMBER:HASH from an earlier run, which the log must reach.")
def verify_(file: BinaryIO | None, keys: tuple[str, ...], checkpoint: str | None) -> None:
    """Check the database, an export or an archive, and print its last checkpoint."""
    known = None if checkpoint is None else Head.parse(checkpoint)
    trusted = {key.strip().lower() for key in keys} or _own_keys()
    if file:
        findings = examine(read_lines(file), trusted, known)
    else:
        with operating(needs_key=False):
            from audit.chain import signing
            from audit.sealing import database_check, log_checks

            try:
                findings = database_check.examine_database(trusted, known or signing.known_head())
                findings.require_sound()
            except ChainError:
                # The gateway looks for itself, since this command may have other keys than it has.
                log_checks.request_check()
                raise
    head = findings.require_sound()
    click.echo(str(head))
    say(f"All records up to number {head.number:,} hold.")
    if findings.accepted:
        say(
            f"They tell of {counted(findings.accepted, 'missing event')}, accepted by the operator."
        )


@audit.command(name="accept-missing")
@click.option("--reason", required=True, help="What happened. It goes on the record.")
def accept_missing(reason: str) -> None:
    """Accept the loss of the events that went missing, so that checks and retention go on."""
    if not reason.strip():
        raise click.ClickException("Give a reason.")
    with operating() as actor:
        from audit.chain import signing
        from audit.sealing import database_check, missing_events, sealer

        sealer.seal_pending()
        found = database_check.examine_database(
            signing.trusted_keys(), signing.known_head()
        ).missing
        if found:
            missing_events.accept(found, storable(reason), actor=actor)
            sealer.seal_pending()
        say(f"Accepted {counted(len(found), 'missing event')}.")
        _check_again()


@audit.command()
def reindex() -> None:
    """Rebuild the search index from the events."""
    with operating() as actor:
        from django.db import transaction

        from audit.log import Entry, record
        from audit.sealing import call_indexing
        from audit.search import index

        with transaction.atomic():
            record(Entry("log.reindexed", actor))
        index.rebuild_all()
        call_indexing.rebuild()
        say("Rebuilt the search index.")
        _check_again()


@audit.command()
def key() -> None:
    """Print the public key that checkpoints are signed with now."""
    set_up_django()
    from audit.chain.signing import public_key

    click.echo(public_key())


@audit.command()
def archive() -> None:
    """Enforce retention now, and print the names of the new archives."""
    with operating():
        from governance.retention import enforce

        done = enforce()
    for name in done.archives:
        click.echo(name)
    say(f"Wrote {counted(len(done.archives), 'archive')}; pruned {counted(done.calls, 'call')}.")


@audit.command()
@click.argument("user")
@click.confirmation_option(prompt="Erasing cannot be undone. Go on?")
def erase(user: str) -> None:
    """Erase one user's tasks, and their payloads in the log and its archives."""
    with operating() as actor:
        from governance import erasure

        erased = erasure.erase(storable(user), actor=actor)
    if not erased.is_complete:
        raise click.ClickException(str(erased))
    say(str(erased))


def _check_again() -> None:
    """Bring the badge up to date after a repair, and fail if something else is still wrong."""
    from audit.chain import check_results
    from audit.sealing import log_checks

    log_checks.check_after_repair()
    if (result := check_results.latest()) and result.fault:
        raise click.ClickException(result.fault)


def _own_keys() -> set[str]:
    set_up_django()
    from audit.chain.signing import trusted_keys

    return trusted_keys()


COMMANDS = [audit]
