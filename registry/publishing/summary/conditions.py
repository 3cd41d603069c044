"""Put a rule's condition into words, and judge a change to it."""

from dataclasses import replace

from plumbing.jsontext import brief, is_number
from plumbing.text import clip
from registry.policy import condition_syntax as syntax
from registry.policy.rule_builder import describe, read_clauses, split
from registry.publishing.summary.sentences import Effect, apart, loosens_if

_MAX_CHARS = 300
_TESTS = {
    **{">": "is over", ">=": "is at least", "<": "is under", "<=": "is at most"},
    **{"==": "is", "!=": "is not", "in": "is one of", "matches": "matches"},
    **{"startsWith": "starts with", "endsWith": "ends with", "contains": "contains"},
}
_OWNERS = {root: f"the {root}'s" for root in ("user", "task", "agent", "tool", "target")}


def where(condition: str) -> str:
    """Return the clause that says which calls a condition is about, or nothing for all of them."""
    if (outline := syntax.outline(condition)) is True:
        return ""
    # The builder's words are never cut, since its last condition counts as much as its first.
    words = describe(condition) or clip(_in_words(outline), _MAX_CHARS)
    return f" where {words or f'`{clip(condition, _MAX_CHARS)}`'}"


def wheres(old: str, new: str) -> tuple[str, str]:
    """Return both clauses. Where words would hide an edit, quote the part that it is in."""
    if old == new or where(old) != where(new):
        return where(old), where(new)
    then, now = apart(old, new, _MAX_CHARS)
    return f" where `{then}`", f" where `{now}`"


def _in_words(part: syntax.Outline, *, is_inner: bool = False) -> str:
    """Put a simple condition into words, or return nothing."""
    match part:
        case syntax.Comparison(subject=syntax.Subject(path=path, function="")):
            values = ", ".join(map(brief, part.values))
            return f"{_noun(path)} {_TESTS[part.operator]} {values}" if values else ""
        case syntax.Present(path=path):
            return f"{_noun(path)} is given"
        case syntax.Joined() if not is_inner:
            parts = [_in_words(inner, is_inner=True) for inner in part.parts]
            return (" and " if part.needs_all else " or ").join(parts) if all(parts) else ""
    return ""


def _noun(path: tuple[str, ...]) -> str:
    return f"{_OWNERS.get(path[0], '')} {'.'.join(path[1:] or path)}".strip()


def condition_effect(before: str, after: str, *, denies: bool) -> Effect:
    """Judge a moved threshold, and added or removed clauses. Of other changes we cannot tell."""
    if not (read_clauses(before) and read_clauses(after)):
        return _moved(syntax.outline(before), syntax.outline(after))
    (had, needed_all), (has, needs_all) = split(before), split(after)
    gone, added = ([part for part in a if part not in b] for a, b in ((had, has), (has, had)))
    if len(had) > 1 and len(has) > 1 and needed_all != needs_all:
        effect = Effect.MAY_LOOSEN if gone or added else loosens_if(needs_all)
    elif not gone and not added:
        return Effect.OTHER
    elif not gone or not added:
        effect = loosens_if(needs_all if added else not needed_all)
    elif len(gone) == len(added) == 1:
        effect = _moved(syntax.outline(gone[0]), syntax.outline(added[0]))
        if needs_all:
            return effect
    else:
        return Effect.MAY_LOOSEN
    # A call that another clause's error denied may now be only held.
    return Effect.MAY_LOOSEN if effect == Effect.TIGHTENS and not denies else effect


def _moved(old: syntax.Outline, new: syntax.Outline) -> Effect:
    match old, new:
        # Under `||`, a part that comes to hold would hide another's error, which denies the call.
        case syntax.Joined(True, had), syntax.Joined(True, has):
            # The earlier parts are often guards. We compare their text, since Python's 1 is True.
            is_same = repr(had[:-1]) == repr(has[:-1])
            return _moved(had[-1], has[-1]) if is_same else Effect.MAY_LOOSEN
        case syntax.Not(syntax.Comparison() as one), syntax.Not(syntax.Comparison() as other):
            return _moved(other, one)
    if isinstance(old, syntax.Comparison) and isinstance(new, syntax.Comparison):
        is_threshold = old.operator in syntax.ORDERINGS and replace(old, values=new.values) == new
        if is_threshold and old != new and all(map(is_number, (*old.values, *new.values))):
            return loosens_if((new.values > old.values) == old.operator.startswith(">"))
    return Effect.MAY_LOOSEN
