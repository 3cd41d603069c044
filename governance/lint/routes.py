"""Find approvals that nobody could give, or that nobody would be asked for."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from plumbing.text import suggestion
from registry.policy.access import Access
from registry.policy.compiled import Policy
from registry.policy.spec import RouteSpec
from registry.publishing.reviewers import Reviewers, spelt
from registry.publishing.summary.sentences import some
from registry.roles import GOVERN

_MIN_EXPIRY_S = 60


def missing_people(policy: Policy) -> Iterator[Finding]:
    people = Reviewers()
    for route in policy.spec.routes:
        for check, text in (*_short_group(route, people), *_idle_escalation(route, people)):
            yield Finding(f"route {route.name}", check, text)
    if not (people.count(None) or people.may_grow(None)) and (held := _held(Access(policy))):
        yield Finding(
            "reviewers",
            "no-reviewer",
            f"No active person has the reviewer role, so held calls to {some(held)} would expire. "
            "Give somebody that role.",
        )
    governors = people.count(None, permission=GOVERN)
    is_short = governors < 2 and not people.may_grow(None, permission=GOVERN)
    if policy.spec.governance.four_eyes and is_short:
        yield Finding(
            "second-person review",
            "second-person",
            f"The governance role is held by {spelt(governors, 'active person', 'active people')}. "
            "A proposal by a governance user, or one without a proposer, could not be accepted, "
            "even to switch this off. It takes two governance users.",
        )


def _short_group(route: RouteSpec, people: Reviewers) -> Iterator[tuple[str, str]]:
    size, may_grow = people.count(route.group), people.may_grow(route.group)
    # The first reviewer to sign in makes a quorum of one.
    if route.quorum <= max(size, may_grow):
        return
    if may_grow:
        outcome = "Its calls wait until more have signed in through single sign-on."
    elif route.escalate_to and people.count(route.group, route.escalate_to) >= route.quorum:
        outcome = "Its calls cannot be approved until they escalate."
    else:
        outcome = "Its calls cannot be approved."
    if route.group and not (size or may_grow):
        yield "empty-group", f"{_nobody_in(route.group, people)} {outcome}"
    else:
        where = f'the group "{route.group}" has' if route.group else "this installation has"
        needed, had = spelt(route.quorum, "approval"), spelt(size, "active reviewer")
        yield "quorum", f"It needs {needed}, and {where} {had}. {outcome}"


def _idle_escalation(route: RouteSpec, people: Reviewers) -> Iterator[tuple[str, str]]:
    if (group := route.escalate_to) and not (people.count(group) or people.may_grow(group)):
        yield "empty-group", f"{_nobody_in(group, people)} Escalating to it reaches nobody."


def _nobody_in(group: str, people: Reviewers) -> str:
    said = f'The group "{group}" has no active reviewer.'
    if group in people.groups:
        return f"{said} Its members lack the reviewer role."
    return said + suggestion(group, people.groups)


def _held(access: Access) -> set[str]:
    """Return the callable tools whose calls wait for a person, even in a trusted task."""
    policy, ruled = access.policy, access.under_rules("require_approval")
    holding = (each.tools for each in policy.spec.limits if each.effect == "require_approval")
    limited = {tool.name for tools in holding for tool in access.covered(*tools)}
    held = {
        n for n in access.callable if n in ruled or policy.tools[n].risk in ("high", "critical")
    }
    held |= limited & access.callable
    for caller in access.callers:
        if policy.task_types[caller.task_type].budget.hold_writes:
            held |= {name for name in access.permitted(caller) if not policy.tools[name].is_read}
    return held


def idle_routes(access: Access) -> Iterator[Finding]:
    policy = access.policy
    named = {tool.spec.route for tool in policy.tools.values()}
    named |= {rule.route for rule in policy.spec.rules}
    named |= {limit.route for limit in policy.spec.limits}
    named |= {upstream.defaults.route for upstream in policy.spec.upstreams}
    for route in policy.spec.routes:
        subject = f"route {route.name}"
        if route.name not in named:
            text = "No tool, rule or limit names it, so no call takes it. Give it as their `route`."
            yield Finding(subject, "idle-route", text)
        if route.grants and route.quorum > 1:
            text = "It allows grants, but a call that needs several people never gets one."
            yield Finding(subject, "quorum", text)
        if route.expires_s < _MIN_EXPIRY_S:
            text = (
                f"Its calls expire after {route.expires_s} s, which leaves little time to decide."
            )
            yield Finding(subject, "expiry", text)
    routed = {t.name for t in policy.tools.values() if t.as_written.route and t.risk == "low"}
    routed |= {
        tool.name
        for tool in policy.tools.values()
        if tool.as_written.route and tool.risk == "medium"
        if all(spec.on_untrusted == "deny" for spec in policy.task_types.values())
    }
    routed = {
        name for name in routed & access.callable if not policy.tools[name].spec.sends_external
    }
    for name in sorted(routed - _held(access) if routed else ()):
        tool = policy.tools[name]
        yield Finding(
            f"tool {name}",
            "idle-route",
            f'It names the route "{tool.spec.route}", but runs without a person: its risk is '
            f"{tool.risk}, and no rule holds it. Raise its risk, or add a rule.",
        )
