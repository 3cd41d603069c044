"""Judge a change to what rules and limits share: their tools, their effect and their route."""

from collections.abc import Iterable

from registry.policy.access import Access
from registry.policy.names import include
from registry.policy.spec import LimitSpec, RouteSpec, RuleSpec
from registry.publishing.summary.comparison import Comparison, differences, route_effect
from registry.publishing.summary.sentences import Effect, loosens_if

Restriction = RuleSpec | LimitSpec


def routes_of(access: Access, spec: Restriction) -> list[RouteSpec]:
    names = {tool.spec.route for tool in access.covered(*spec.tools)}
    return [access.policy.route(name) for name in ([spec.route] if spec.route else names)]


def lost_tools(compared: Comparison, old: Restriction, new: Restriction) -> set[str]:
    covered, covers = ({t.name for t in compared.has.covered(*spec.tools)} for spec in (old, new))
    return covered - covers


def reach_effects(compared: Comparison, old: Restriction, new: Restriction) -> set[Effect]:
    changed, effects = differences(old, new), set()
    if "effect" in changed:
        effects.add(loosens_if(old.effect == "deny"))
    elif "route" in changed:
        had, has = routes_of(compared.had, old), routes_of(compared.has, new)
        effects |= {route_effect(one, other) for one in had for other in has}
        if not (old.route and new.route):
            # A tool that is added later may have any route of its own.
            effects.add(Effect.MAY_LOOSEN)
    if "tools" in changed:
        if not include(new.tools, old.tools):
            effects.add(Effect.LOOSENS if lost_tools(compared, old, new) else Effect.MAY_LOOSEN)
        elif not include(old.tools, new.tools):
            effects.add(Effect.TIGHTENS)
    return effects


def worst(effects: Iterable[Effect]) -> Effect:
    """Say that a change tightens only if no part of it may loosen."""
    return min(effects, key=list(Effect).index, default=Effect.OTHER)
