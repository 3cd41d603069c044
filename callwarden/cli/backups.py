"""Define the commands that back up, restore and rotate the master key."""

import os
import secrets
from pathlib import Path

import click

from callwarden.backups import manifest
from callwarden.cli.common import operating, operator, say
from callwarden.installation import Installation
from callwarden.processes import database
from plumbing.text import counted


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(file: Path) -> None:
    """Write the database, the keys and the log's archives into one new file."""
    with operating() as actor:
        from callwarden.backups.save import back_up

        back_up(file, actor=actor)
    say(f"Wrote {file}. It holds the master key, so keep it as you would the database's password.")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Restore a backup into a new installation, which must not be running."""
    saved, installation = manifest.read(file), Installation.from_environment()
    if os.environ.get("CALLWARDEN_MASTER_KEY", "").strip() not in ("", saved.keys.master):
        raise click.ClickException("CALLWARDEN_MASTER_KEY is not the backup's. Set that one.")
    # The key that it displaces is kept too, in case some other database needs that.
    displaced = None if installation.has_master_key_in_environment else installation.master_key()
    old = [*saved.keys.old_masters, *installation.old_master_keys()]
    # This sets the keys for this process. The files change once the installation is known to be
    # unused.
    os.environ["CALLWARDEN_MASTER_KEY"] = saved.keys.master
    os.environ["CALLWARDEN_OLD_MASTER_KEYS"] = " ".join(saved.keys.old_masters)
    database.set_up_django()
    from callwarden.backups.restore import prepare_database, restore_backup
    from registry.versions import policy_in_force

    with database.owned(installation, migrated=False):
        prepare_database(saved)
        if displaced:
            installation.replace_master_key(saved.keys.master, old=[*old, displaced])
        doubtful = restore_backup(file, saved, actor=operator())
        has_limits = bool(policy_in_force().spec.limits)
    say(f"Restored the installation as it was at {saved.time:%Y-%m-%d %H:%M} UTC.")
    if doubtful:
        say(f"{counted(doubtful, 'queued write')} may have been sent since. See Unknown outcomes.")
    if has_limits:
        say("Limits do not count what was sent since. Lower their max if that matters.")


@click.command(name="rotate-key")
def rotate_key() -> None:
    """Encrypt all stored secrets under a new master key."""
    installation = Installation.from_environment()
    # With an outside database, we cannot tell that no process still has the old key.
    if installation.has_master_key_in_environment or not installation.embeds_postgres:
        if not installation.old_master_keys():
            raise click.ClickException(
                "Put the new key in CALLWARDEN_MASTER_KEY, and the present one in "
                "CALLWARDEN_OLD_MASTER_KEYS, for every process. Then run this again."
            )
    else:
        with database.while_stopped(installation):
            old = [installation.master_key(), *installation.old_master_keys()]
            installation.replace_master_key(secrets.token_urlsafe(48), old=old)
    with operating() as actor:
        from audit.chain import signing
        from governance.key_rotation import encrypt_again

        count = encrypt_again(actor=actor)
        signing.keep_trusting(signing.trusted_keys())
        retired = signing.trusted_keys() - {signing.public_key()}
    installation.forget_old_master_keys()
    say(f"Encrypted {counted(count, 'value')} again. The old key is no longer needed.")
    if retired:
        say("Wherever this data folder is not shared, set CALLWARDEN_AUDIT_OLD_KEYS to:")
        click.echo(",".join(sorted(retired)))


COMMANDS = [backup, restore, rotate_key]
