"""Choose some of a source's tools, by name or by tag."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from plumbing.errors import Problem
from plumbing.text import suggestion
from registry.importers.base import FoundTools
from registry.policy.names import matches


def select(listing: FoundTools, patterns: Sequence[str], names: Mapping[str, str]) -> FoundTools:
    """Keep what any of the patterns matches. `names` has each label's name in the draft."""
    known = {label: {label, *listing.aliases.get(label, [])} for label, _ in listing.skipped}
    for found in listing.found:
        label = found.label
        known[label] = {label, found.tool["name"], names[label], *listing.aliases.get(label, [])}
    chosen: set[str] = set()
    for pattern in patterns:
        hits = {label for label, all_ in known.items() if any(matches(pattern, n) for n in all_)}
        if not hits:
            hint = suggestion(pattern, sorted(set().union(*known.values())))
            raise Problem(f'No tool\'s name or tag matches "{pattern}".{hint}{_unread(listing)}')
        chosen |= hits
    # What could not be read far enough to learn its tags may have been wanted too.
    chosen |= listing.unread
    return replace(
        listing,
        found=[found for found in listing.found if found.label in chosen],
        skipped=[(label, reason) for label, reason in listing.skipped if label in chosen],
    )


def _unread(listing: FoundTools) -> str:
    for label, reason in listing.skipped:
        if label in listing.unread:
            return f" Some operations could not be read, such as {label}: {reason}"
    return ""
