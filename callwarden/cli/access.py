"""Define the commands for keys, people and credentials."""

import sys
from datetime import datetime, timedelta

import click
from django.utils import timezone

from callwarden.cli.common import operating, proposer, say, say_pending
from registry.roles import MANAGE_PEOPLE, Role

_MAX_KEY_FILE_CHARS = 100_000
_expires = click.option(
    "--expires-in", "days", type=click.IntRange(1, 3650), help="Days until the key stops working."
)


def _expiry(days: int | None) -> datetime | None:
    return timezone.now() + timedelta(days) if days else None


def ask_secret(what: str) -> str:
    """Read a secret from the terminal or standard input. Other users could see an argument."""
    if sys.stdin.isatty():
        return str(click.prompt(what, hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


@click.command()
@click.argument("agent")
@click.option("--label", default="", help="Where the key will be used.")
@_expires
def key(agent: str, label: str, days: int | None) -> None:
    """Create an API key for an agent, and print it."""
    with operating() as actor:
        from registry.accounts.keys import create_key

        click.echo(create_key(agent, actor=actor, label=label[:200], expires_at=_expiry(days)))


@click.command()
@click.argument("name")
@click.option("--role", "roles", type=click.Choice(Role.values), multiple=True)
@click.option("--group", "groups", multiple=True, help="A reviewer group, as routes name it.")
@click.option("--user-role", help="Their role for permissions, when they sign in from an MCP host.")
@click.option("--email")
@click.option("--token", is_flag=True, help="Ask for no password. Print a personal API token.")
@_expires
def user(
    name: str,
    roles: tuple[str, ...],
    groups: tuple[str, ...],
    user_role: str | None,
    email: str | None,
    token: bool,
    days: int | None,
) -> None:
    """Create or update a person. Roles and groups, if given, replace the present ones.

    With a personal token in CALLWARDEN_TOKEN, it proposes groups as that person.
    """
    password = None if token else ask_secret("Password")
    with operating() as actor:
        from django.contrib.auth.password_validation import validate_password

        from registry.accounts.keys import create_key
        from registry.accounts.people import save_person
        from registry.models import Person

        person = Person.objects.filter(username=name).first() or Person(username=name)
        person.roles = list(dict.fromkeys(roles)) or person.roles
        person.groups = list(dict.fromkeys(groups)) or person.groups
        person.email = person.email if email is None else email
        person.user_role = person.user_role if user_role is None else user_role.strip()
        if not (person.roles or person.user_role or user_role is not None or person.pk):
            raise click.UsageError("Give at least one --role, or a --user-role.")
        if password and person.pk and person.check_password(password):
            # Setting it again would end their sign-ins for nothing.
            password = None
        if password:
            validate_password(password, person)
        elif not token and person.pk is None:
            raise click.UsageError("Give a password on standard input, or use --token.")
        # Nothing else can lead to a proposal, so nothing else depends on a good token.
        may_propose = groups or (roles and person.groups)
        author = proposer(MANAGE_PEOPLE, "change a person's groups") if may_propose else actor
        if proposal := save_person(person, actor=author, password=password):
            say("The new groups are not in force yet.")
            say_pending(proposal)
        if token:
            click.echo(create_key(person, actor=actor, expires_at=_expiry(days)))
        if person.roles:
            say(f"{name} has the roles: {', '.join(person.roles)}.")
        if person.user_role or not person.roles:
            role = f"the user role {person.user_role}" if person.user_role else "no user role"
            say(f"{name} can sign in from an MCP host, with {role}.")


@click.command()
@click.argument("name")
@click.option("--url", required=True, help="The upstream. The secret goes to this origin alone.")
def secret(name: str, url: str) -> None:
    """Store an upstream's credential, encrypted. It is read from standard input."""
    value = ask_secret("Credential").strip()
    # A private key in PEM has many lines, and OpenSSL may write a few of its own before them.
    if not sys.stdin.isatty() and value.lstrip("\ufeff").startswith(
        ("-----BEGIN", "Bag Attributes")
    ):
        value += "\n" + sys.stdin.read(_MAX_KEY_FILE_CHARS)
    with operating() as actor:
        from registry.upstreams.credentials import set_credential

        try:
            credential = set_credential(name, url=url, value=value, actor=actor)
        except ValueError as error:
            raise click.ClickException(str(error)) from None
        say(f"Stored {name} for {credential.origin}.")


COMMANDS = [key, user, secret]
