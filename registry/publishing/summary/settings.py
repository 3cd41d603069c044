"""Say what happens to upstreams, task types, agents and second-person review."""

from collections.abc import Iterator
from typing import Any

from plumbing.text import clip, listing
from registry.policy.binding_checks import credentials_named
from registry.policy.logins import logins_of
from registry.policy.names import include, matches
from registry.policy.spec import AgentSpec, BudgetSpec, TaskTypeSpec, UpstreamSpec
from registry.policy.values import OPERATIONS
from registry.publishing.summary.comparison import Comparison, differences
from registry.publishing.summary.sentences import (
    Effect,
    Sentence,
    apart,
    limit_effect,
    loosens_if,
    value,
    values,
)
from registry.publishing.summary.tools import may_loosen_later_tools

_Said = Iterator[tuple[str, Effect]]
_MAX_CHARS = 200
_AGENT_LIMITS = {
    "calls_per_minute": "calls a minute",
    "tasks_per_day": "tasks a day",
    "writes_per_day": "writes a day",
}
_FOR_PEOPLE = {
    "sign_in": "sign in from an MCP host",
    "may_clear_distrust": "make their untrusted task trusted again",
}
# These decide how a call is sent, whose state a caller sees, what counts as failed, and how often a
# budget is renewed.
_MAY_LOOSEN = ("kind", "sessions", "failure_when", "mcp_window_s", "idle_close_s")
_LIMITS = ("max_concurrency", "calls_per_second")


def sentences(compared: Comparison) -> Iterator[Sentence]:
    had, has = (side.spec.governance.four_eyes for side in (compared.before, compared.after))
    if had != has:
        said = f"Changes {'now' if has else 'no longer'} need a second person to accept them."
        yield Sentence(said, loosens_if(had), ["governance/settings"])
    kinds: dict[str, Any] = {"upstreams": _upstream, "task_types": _task_type, "agents": _agent}
    for section, describe in kinds.items():
        for key, old, new in compared.changed(section):
            if new:
                yield from (Sentence(text, effect, [key]) for text, effect in describe(old, new))
            elif section == "agents":
                said = f"The agent {old.name} is removed, and its keys are revoked for good."
                yield Sentence(said, Effect.TIGHTENS, [key])


def _upstream(old: UpstreamSpec | None, new: UpstreamSpec) -> _Said:
    address = new.address or "Python functions"
    if not old:
        said = f"The new upstream {new.name} sends calls to {address}, with {_credentials(new)}."
        yield said, Effect.OTHER
        return
    changed = differences(old, new)
    if _take(changed, "url", "urls", "command") and old.address != new.address:
        said = f"Calls to the upstream {new.name} now go to {address}, with {_credentials(new)}."
        yield f"{said} They went to {old.address or 'Python functions'}.", Effect.MAY_LOOSEN
    if _take(changed, "auth", "read_auth", "tls"):
        said = f"The upstream {new.name} has other credentials or TLS settings"
        then, now = _credentials(old), _credentials(new)
        uses = f"it still uses {now}" if then == now else f"it uses {now}, and used {then}"
        yield f"{said}: {uses}.", Effect.MAY_LOOSEN
    if logins_of([old]).keys() - logins_of([new]).keys() and logins_of([new]):
        yield f"Accounts at {new.name} stop being used, and must be connected again.", Effect.OTHER
    if _take(changed, "defaults"):
        then, now = values(old.defaults.document() or None, new.defaults.document() or None)
        yield (
            f"The defaults for the tools of {new.name} are now {now}. They were {then}.",
            Effect.MAY_LOOSEN
            if may_loosen_later_tools(old.defaults, new.defaults)
            else Effect.OTHER,
        )
    yield from _others(f"the upstream {new.name}", changed)


def _credentials(upstream: UpstreamSpec) -> str:
    names = {ref.secret or f"${ref.env}" for _, ref, _ in credentials_named(upstream)}
    accounts = {
        "each user's own account" if login.is_per_user else "one account for everybody"
        for login in logins_of([upstream]).values()
    }
    stored = [f"the credential {listing(sorted(names))}"] if names else []
    return " and ".join([*sorted(accounts), *stored]) or "no credential"


def _task_type(old: TaskTypeSpec | None, new: TaskTypeSpec) -> _Said:
    if not old:
        said = f"The new task type {new.name} grants {clip(_permissions(new), _MAX_CHARS)}"
        yield f"{said}, with a budget of {new.budget.calls:,} calls a task.", Effect.OTHER
        return
    changed, tasks = differences(old, new), f"{new.name} tasks"
    if _take(changed, "permissions") and _permissions(old) != _permissions(new):
        then, now = apart(_permissions(old), _permissions(new), _MAX_CHARS)
        said = f"The task type {new.name} now grants {now}. It granted {then}."
        if _grants_more(old, new):
            yield f"{said} It may reach more of the tools added later.", Effect.MAY_LOOSEN
        else:
            yield said, Effect.OTHER
    if _take(changed, "budget"):
        yield from _budget(f"New {tasks}", old.budget, new.budget)
    if _take(changed, "on_untrusted"):
        denies = new.on_untrusted == "deny"
        fate = "refused, instead of held" if denies else "held for a person, instead of refused"
        yield f"In untrusted {tasks}, calls above low risk are now {fate}.", loosens_if(not denies)
    if _take(changed, "always_untrusted"):
        when = "now" if new.always_untrusted else "no longer"
        yield f"New {tasks} {when} always start untrusted.", loosens_if(old.always_untrusted)
    yield from _others(f"the task type {new.name}", changed)


def _permissions(spec: TaskTypeSpec) -> str:
    entries = [
        f"{', '.join(sorted(entry.scopes))} to "
        + ("any role" if entry.role == "*" else f"the role {entry.role}")
        for entry in spec.permissions
        if entry.scopes
    ]
    return "; ".join(entries) or "nothing"


def _grants_more(old: TaskTypeSpec, new: TaskTypeSpec) -> bool:
    """Compare the patterns themselves, since they also reach tools and roles that are to come."""
    for entry in new.permissions:
        had = [s for each in old.permissions if matches(each.role, entry.role) for s in each.scopes]
        # Every scope has a colon, so `*:*` is all of them.
        if "*:*" not in had and not include(had, entry.scopes):
            return True
    return False


def _budget(tasks: str, old: BudgetSpec, new: BudgetSpec) -> _Said:
    if old.hold_writes != new.hold_writes:
        when = "now" if new.hold_writes else "no longer"
        yield f"{tasks} {when} hold every write for a person.", loosens_if(old.hold_writes)
    had, has = _limits(old), _limits(new)
    moves: dict[Effect, list[str]] = {}
    for what in had | has:
        if (then := had.get(what)) != (now := has.get(what)):
            moves.setdefault(limit_effect(then, now), []).append(_moved(what, then, now))
    for effect, each in moves.items():
        yield f"{tasks} may now have {listing(each, 10)}.", effect


def _limits(budget: BudgetSpec) -> dict[str, Any]:
    return {
        "calls": budget.calls,
        **{f"{operation} calls": getattr(budget, operation) for operation in OPERATIONS},
        "in cost": budget.cost,
        **{f"calls to {name}": most for name, most in budget.per_tool.items()},
        **{f"in {total.argument} of {total.tool}": total.max for total in budget.totals},
        "repeats of a call": budget.max_repeats,
        "refusals": budget.max_refusals,
    }


def _moved(what: str, old: Any, new: Any) -> str:
    unlimited = "any amount" if what.startswith("in ") else "any number of"
    then = "unlimited" if old is None else value(old)
    return f"{unlimited if new is None else value(new)} {what} (was {then})"


def _agent(old: AgentSpec | None, new: AgentSpec) -> _Said:
    if not old:
        said = f"The new agent {new.name} may open {clip(_rights(new), _MAX_CHARS)}."
        said += "".join(
            f" People may {what}." for k, what in _FOR_PEOPLE.items() if getattr(new, k)
        )
        yield said, Effect.MAY_LOOSEN if new.task_types else Effect.OTHER
        return
    changed = differences(old, new)
    for key, what in _FOR_PEOPLE.items():
        if _take(changed, key):
            when = "now" if getattr(new, key) else "no longer"
            yield f"With the agent {new.name}, people may {when} {what}.", loosens_if(when == "now")
    if _take(changed, "task_types", "roles") and _rights(old) != _rights(new):
        then, now = apart(_rights(old), _rights(new), _MAX_CHARS)
        said = f"The agent {new.name} may now open {now}. It could open {then}."
        is_wider = not (
            set(new.task_types) <= set(old.task_types)
            and ("*" in old.roles or set(new.roles) <= set(old.roles))
        )
        # MCP calls that name no task run under the first type.
        is_other = new.task_types[:1] not in ([], old.task_types[:1])
        yield said, Effect.MAY_LOOSEN if is_wider or is_other else Effect.TIGHTENS
    for key, what in _AGENT_LIMITS.items():
        if sides := changed.pop(key, None):
            yield f"The agent {new.name} may now have {_moved(what, *sides)}.", limit_effect(*sides)
    yield from _others(f"the agent {new.name}", changed)


def _rights(agent: AgentSpec) -> str:
    if not agent.task_types:
        return "no task"
    roles = "any role" if "*" in agent.roles else ", ".join(sorted(agent.roles)) or "no role"
    return f"{', '.join(agent.task_types)} tasks for {roles}"


def _take(changed: dict[str, Any], *keys: str) -> bool:
    """Say whether any of these keys changed, and leave them out of what is still to be told."""
    return bool([changed.pop(key) for key in keys if key in changed])


def _others(whose: str, changed: dict[str, tuple[Any, Any]]) -> _Said:
    for key, (old, new) in changed.items():
        then, now = values(old, new)
        said = f"For {whose}, `{key}` is now {now}. It was {then}."
        if key in _LIMITS:
            yield said, limit_effect(old, new)
        else:
            yield said, Effect.MAY_LOOSEN if key in _MAY_LOOSEN else Effect.OTHER
