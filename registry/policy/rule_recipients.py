"""Find the recipients that a rule on e-mail addresses leaves out."""

import re
from collections.abc import Collection, Iterable, Iterator

from plumbing.text import listing
from registry.policy.rule_arguments import HasArguments, declared_arguments, read_arguments
from registry.policy.rule_builder import read_clauses

_RECIPIENTS = re.compile(r"(to|b?cc)(_?(recipients|address(es)?|emails?))?|recipients?", re.I)


def checked_recipients(condition: str) -> set[str]:
    """Return the arguments that a built rule on addresses reads. Any other rule has none."""
    built = read_clauses(condition)
    is_on_addresses = built and any(part.operator.startswith("address") for part in built.parts)
    return read_arguments(condition) if is_on_addresses else set()


def recipient_warnings(
    condition: str, tools: Iterable[HasArguments], settled: Collection[tuple[str, str]] = ()
) -> Iterator[str]:
    """`settled` has each tool and argument that something other than this rule takes care of."""
    if not (read := checked_recipients(condition)):
        return
    unread = {
        name
        for tool in tools
        for name in declared_arguments(tool).keys() - read
        if _RECIPIENTS.fullmatch(name) and (tool.name, name) not in settled
    }
    if unread:
        names = listing(sorted(unread))
        yield f"This rule does not look at {names}, where mail can be addressed too."
