"""Define the commands for the kill switch."""

from collections.abc import Callable
from typing import Any

import click

from callwarden.cli.common import operating, say
from plumbing.text import listing, storable


def _with_target(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--writes", is_flag=True, help="Every call but reads.")(command)
    command = click.option("--agent", help="One agent's calls.")(command)
    return click.option("--tool", help="Calls to one tool.")(command)


@click.command()
@_with_target
@click.option("--reason", default="", help="For the banner and the log.")
def halt(tool: str | None, agent: str | None, writes: bool, reason: str) -> None:
    """Refuse calls from now on: all of them, unless an option narrows that."""
    with operating() as actor:
        from governance import kill_switch

        kill_switch.halt(_target(tool, agent, writes), actor=actor, reason=storable(reason))
        _report()


@click.command()
@_with_target
def resume(tool: str | None, agent: str | None, writes: bool) -> None:
    """Lift the halt that was made with the same option."""
    with operating() as actor:
        from governance import kill_switch

        if not kill_switch.resume(target := _target(tool, agent, writes), actor=actor):
            say(f"There was no halt on {target}.")
        _report()


def _target(tool: str | None, agent: str | None, writes: bool) -> str:
    from registry.versions import policy_in_force

    if (tool is not None) + (agent is not None) + writes > 1:
        raise click.UsageError("Give only one of --tool, --agent and --writes.")
    if tool is not None:
        found = policy_in_force().find_tool(tool)
        return storable(f"tool {found.name if found else tool}")
    if agent is not None:
        return storable(f"agent {agent}")
    return "writes" if writes else "everything"


def _report() -> None:
    from orchestrator.models import Halt

    say(f"Halted now: {listing(map(str, Halt.objects.all())) or 'nothing'}.")


COMMANDS = [halt, resume]
