"""Say what limits now allow, and when their totals start again."""

from collections.abc import Iterator

from registry.policy.access import Access
from registry.policy.limit_sentences import describe_limit
from registry.policy.spec import LimitSpec
from registry.publishing.reviewers import approvers
from registry.publishing.summary.comparison import Comparison, differences, joined_by
from registry.publishing.summary.restrictions import lost_tools, reach_effects, routes_of, worst
from registry.publishing.summary.sentences import Effect, Sentence, loosens_if, tools_named


def sentences(compared: Comparison) -> Iterator[Sentence]:
    for key, old, new in compared.changed("limits"):
        yield Sentence(*_limit(compared, old, new), [key])


def _limit(
    compared: Comparison, old: LimitSpec | None, new: LimitSpec | None
) -> tuple[str, Effect]:
    if old and new:
        return _edited(compared, old, new)
    if new:
        said = f'The new limit "{new.name}": {_allows(new)}. {_beyond(compared, new)}'
        return f"{said} It counts from now, when it is published.", Effect.TIGHTENS
    assert old
    return f'The limit "{old.name}" is removed. Until now: {_allows(old)}.', Effect.LOOSENS


def _edited(compared: Comparison, old: LimitSpec, new: LimitSpec) -> tuple[str, Effect]:
    changed = differences(old, new).keys()
    if changed <= {"message"}:
        other = "has another message" if changed else "is written differently"
        return f'The limit "{new.name}" {other}.', Effect.OTHER
    said, effects = f'The limit "{new.name}": {_allows(new)}.', reach_effects(compared, old, new)
    if _allows(old) != _allows(new):
        said += f" Until now: {_allows(old)}."
    if changed & {"effect", "route"}:
        said += f" {_beyond(compared, new)} Until now they {_fate(compared.had, old)}."
    if lost := lost_tools(compared, old, new):
        said += f" It no longer covers {tools_named(lost)}."
    if not old.counts_like(new):
        # Another thing is counted, so the old and the new maximum cannot be compared.
        said += " It counts differently, so its totals start again from zero."
        return said, worst({*effects, Effect.MAY_LOOSEN})
    if "max" in changed:
        effects.add(loosens_if(new.max > old.max))
    if "window_s" in changed:
        effects.add(loosens_if(new.window_s < old.window_s))
    return f"{said} Its totals are kept.", worst(effects)


def _allows(limit: LimitSpec) -> str:
    said = describe_limit(limit)
    return said[0].lower() + said[1:]


def _beyond(compared: Comparison, limit: LimitSpec) -> str:
    if limit.effect == "deny":
        return "Calls beyond it are denied."
    if len(routes := routes_of(compared.has, limit)) != 1:
        return "Calls beyond it need approval, by each tool's route."
    return f"Calls beyond it need {compared.staffed(routes[0])}{joined_by(routes[0])}."


def _fate(access: Access, limit: LimitSpec) -> str:
    if limit.effect == "deny":
        return "were denied"
    if len(routes := routes_of(access, limit)) != 1:
        return "took each tool's route"
    return f'needed {approvers(routes[0])}{joined_by(routes[0])} (route "{routes[0].name}")'
