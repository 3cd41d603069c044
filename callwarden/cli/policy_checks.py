"""Define `lint` and `replay`, which say what a policy would do and change nothing."""

import re
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import click

from callwarden.cli.common import as_if_applied, say
from callwarden.cli.policy_paths import POLICY_PATH
from plumbing import jsontext
from plumbing.text import counted, visible

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_prune = click.option("--prune", is_flag=True, help="Leave out whatever the files do not name.")


def _period(context: Any, parameter: Any, text: str) -> timedelta:
    if match := re.fullmatch(r"([0-9]{1,4})([smhdw])", text):
        return timedelta(**{_UNITS[match[2]]: int(match[1])})
    raise click.BadParameter("Write a number and s, m, h, d or w, as in 7d.")


@click.command()
@click.argument("paths", metavar="[FILE]...", type=POLICY_PATH, nargs=-1)
@_prune
@click.option("--strict", is_flag=True, help="Exit with 1 if there are findings.")
def lint(paths: tuple[str, ...], prune: bool, strict: bool) -> None:
    """Report weak tool definitions and risky policy, in files, a folder or the draft."""
    with as_if_applied(paths, prune=prune) as policy:
        from governance.lint import lint as findings_in

        findings = findings_in(policy)
    for finding in findings:
        click.echo(visible(str(finding)))
    say(f"{counted(len(findings), 'finding')}.")
    if findings and strict:
        raise SystemExit(1)


@click.command()
@click.argument("paths", metavar="FILE...", type=POLICY_PATH, nargs=-1, required=True)
@click.option("--since", "period", default="7d", callback=_period, show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print every changed call.")
@_prune
def replay(paths: tuple[str, ...], period: timedelta, as_json: bool, prune: bool) -> None:
    """Show what applying files or a folder would have changed for recorded calls."""
    with as_if_applied(paths, prune=prune) as policy:
        from django.utils import timezone

        from governance.replay import compare
        from governance.replay.report import CANNOT_KNOW, Report
        from registry.versions import policy_in_force

        report = Report(until := timezone.now())
        # Changes are printed as they come, so that memory stays flat.
        click.echo('{"changes": [' * as_json, nl=False)
        for comparison in compare(policy_in_force(), policy, until - period, until):
            report.add(comparison)
            call, before, after = comparison
            if as_json and before and after and comparison.differ:
                change = {"call": str(call.id), "tool": call.tool}
                change |= {"before": before.verdict, "after": after.verdict}
                click.echo(f"{',' * (report.changed > 1)}\n{jsontext.dumps(change)}", nl=False)
    summary = report.summary()
    click.echo(f"], {jsontext.dumps(summary)[1:]}" if as_json else "\n".join(_lines(summary)))
    say(CANNOT_KNOW)


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    changed = f"{summary['changed']:,} of {counted(summary['calls'], 'call')}"
    yield f"{changed} would have had another verdict, or needed another approval."
    for group in summary["groups"]:
        calls = counted(group["calls"], "call")
        yield visible(
            f"{group['tool']}: {group['before']} -> {group['after']}, {calls}. {group['reason']}"
        )
        yield from (visible(f"    {example}") for example in group["examples"])
    yield "Held calls a day: {after:g}, against {before:g} now.".format(**summary["held_per_day"])
    yield "Not judged, because their arguments are masked: {masked:,}.".format(**summary)
    for tool, calls in summary["without_target"].items():
        yield f"Not judged, because no target was recorded: {counted(calls, 'call')} to {tool}."


COMMANDS = [lint, replay]
