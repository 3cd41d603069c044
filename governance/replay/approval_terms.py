"""Say what it takes to approve a held call, so that a replay can tell when that changes."""

from orchestrator.gate import Decision
from plumbing.text import duration
from registry.policy.compiled import ANY_REVIEWER
from registry.policy.spec import RouteSpec
from registry.publishing.reviewers import approvers


def approval_terms(decision: Decision) -> str:
    """Return who must approve and by when, or nothing for a call that is not held."""
    if decision.verdict != "hold" or decision.tool is None:
        return ""
    routes = {route.name: route for route in decision.routes}
    deadline = min(hold.route.expires_s for hold in decision.holds)
    whom = " and ".join(_asked(routes[name]) for name in sorted(routes))
    reason = ", with a written reason" if decision.tool.risk == "critical" else ""
    return f"{whom} within {duration(deadline)}{reason}"


def _asked(route: RouteSpec) -> str:
    if route is ANY_REVIEWER:
        return approvers(route)
    after_s = route.escalate_after_s
    later = f", or {route.escalate_to} after {duration(after_s)}" if after_s else ""
    return f'{approvers(route)} (route "{route.name}"{later})'
