"""Say what rules now deny or hold, and whom routes now ask."""

from collections.abc import Iterator

from registry.policy.access import Access
from registry.policy.names import include
from registry.policy.spec import RouteSpec, RuleSpec
from registry.publishing.reviewers import approvers
from registry.publishing.summary.comparison import (
    Comparison,
    differences,
    granting,
    grants_more,
    joined_by,
    route_effect,
)
from registry.publishing.summary.conditions import condition_effect, where, wheres
from registry.publishing.summary.restrictions import lost_tools, reach_effects, routes_of, worst
from registry.publishing.summary.sentences import (
    Effect,
    Sentence,
    duration,
    loosens_if,
    some,
    tools_named,
    verb,
)


def sentences(compared: Comparison) -> Iterator[Sentence]:
    for key, old, new in compared.changed("rules"):
        yield Sentence(*_rule(compared, old, new), [key])
    for key, old, new in compared.changed("routes"):
        yield from (Sentence(*said, [key]) for said in _route(compared, old, new))


def _rule(compared: Comparison, old: RuleSpec | None, new: RuleSpec | None) -> tuple[str, Effect]:
    had, has = (rule if rule and not rule.shadow else None for rule in (old, new))
    if had and has:
        return _edited(compared, had, has)
    if has:
        return _added(compared, has)
    if had:
        fate = "now only records what it would do" if new else "is removed"
        did = _did(compared.had, had, where(had.when))
        return f'The rule "{had.name}" {fate}. Until now it {did}.', Effect.LOOSENS
    if new:
        would = "deny" if new.effect == "deny" else "hold"
        calls = f"calls to {_tools(compared.has, new)}{where(new.when)}"
        return (
            f'The shadow rule "{new.name}" only records that it would {would} {calls}.',
            Effect.OTHER,
        )
    assert old
    return f'The shadow rule "{old.name}" is removed.', Effect.OTHER


def _added(compared: Comparison, rule: RuleSpec) -> tuple[str, Effect]:
    said, tools = (
        _does(compared, rule, clause := where(rule.when)),
        compared.has.covered(*rule.tools),
    )
    held = [tool for tool in tools if tool.risk in ("high", "critical")]
    if rule.effect == "deny" or not held:
        return said, Effect.TIGHTENS
    names = [tool.name for tool in held]
    said += (
        f" {'Other' if clause else 'All'} calls to {tools_named(names)} wait for a person "
        f"{'too' if clause else 'anyway'}, because of {verb(names, 'its', 'their')} risk."
    )
    asks_nobody_new = held == tools and all(rule.route in (None, t.spec.route) for t in held)
    return said, Effect.OTHER if asks_nobody_new else Effect.TIGHTENS


def _edited(compared: Comparison, old: RuleSpec, new: RuleSpec) -> tuple[str, Effect]:
    if differences(old, new).keys() == {"message"}:
        return f'The rule "{new.name}" has another message.', Effect.OTHER
    then, now = wheres(old.when, new.when)
    said = _does(compared, new, now)
    if (did := _did(compared.had, old, then)) != _did(compared.has, new, now):
        said += f" Until now it {did}."
    elif old.route != new.route:
        said += f" They take {_route_name(new)}, instead of {_route_name(old)}."
    if lost := lost_tools(compared, old, new):
        said += f" It no longer covers {tools_named(lost)}."
    elif not include(new.tools, old.tools):
        said += " Tools added later may escape it."
    return said, _rule_effect(compared, old, new)


def _does(compared: Comparison, rule: RuleSpec, clause: str) -> str:
    if rule.effect == "deny":
        outcome = "are now denied"
    elif len(routes := routes_of(compared.has, rule)) == 1:
        outcome = f"now need {compared.staffed(routes[0])}{joined_by(routes[0])}"
    else:
        outcome = "now need approval, by each tool's route"
    return f'Calls to {_tools(compared.has, rule)}{clause} {outcome} (rule "{rule.name}").'


def _did(access: Access, rule: RuleSpec, clause: str) -> str:
    calls = f"calls to {_tools(access, rule)}{clause}"
    if rule.effect == "deny":
        return f"denied {calls}"
    routes = routes_of(access, rule)
    whom = f", for {approvers(routes[0])}{joined_by(routes[0])}" if len(routes) == 1 else ""
    return f"held {calls}{whom}"


def _route_name(rule: RuleSpec) -> str:
    return f'the route "{rule.route}"' if rule.route else "each tool's route"


def _tools(access: Access, rule: RuleSpec) -> str:
    if "*" in rule.tools:
        return "any tool"
    if not (names := [tool.name for tool in access.covered(*rule.tools)]):
        return f"tools named {some(rule.tools)}, of which there are none,"
    patterns = [pattern for pattern in rule.tools if "*" in pattern]
    return tools_named(names) + (f" (and later tools named {some(patterns)})" if patterns else "")


def _rule_effect(compared: Comparison, old: RuleSpec, new: RuleSpec) -> Effect:
    effects = reach_effects(compared, old, new)
    if old.when != new.when:
        effects.add(condition_effect(old.when, new.when, denies=new.effect == "deny"))
    return worst(effects)


def _route(
    compared: Comparison, old: RouteSpec | None, new: RouteSpec | None
) -> Iterator[tuple[str, Effect]]:
    if not new:
        return
    if not old:
        said = f'The new route "{new.name}" needs {compared.staffed(new)}.'
        said += f" Its calls expire after {duration(new.expires_s)}{_escalation(new)}."
        grants = f" A reviewer may approve {granting(new)}." if new.grants else ""
        yield said + grants, Effect.OTHER
        return
    changed, calls = differences(old, new).keys(), f'Calls on the route "{new.name}"'
    if changed & {"group", "quorum"}:
        said = f"{calls} now need {compared.staffed(new)}. They needed {approvers(old)}."
        yield said, route_effect(old, new)
    if changed & {"expires_s", "escalate_after_s", "escalate_to"}:
        now, then = (f"after {duration(r.expires_s)}{_escalation(r)}" for r in (new, old))
        widens = new.escalate_to and changed & {"escalate_after_s", "escalate_to"}
        said = f"{calls} now expire {now}. Until now they would expire {then}."
        yield said, Effect.MAY_LOOSEN if widens else Effect.OTHER
    if "grants" in changed:
        said = f'On the route "{new.name}", a reviewer may now approve {granting(new)}.'
        yield f"{said} Until now it was {granting(old)}.", loosens_if(grants_more(old, new))
    if "notify" in changed:
        yield (
            f"{calls} are now announced on {some(new.notify) or 'the default channels'}.",
            Effect.OTHER,
        )


def _escalation(route: RouteSpec) -> str:
    after_s = route.escalate_after_s
    return f", and go to {route.escalate_to} as well after {duration(after_s)}" if after_s else ""
