"""Say what happens to tools. Those that change alike share a sentence."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from plumbing.text import counted, listing
from registry.policy.compiled import Tool
from registry.policy.spec import ToolDefaults
from registry.policy.values import RISKS
from registry.publishing.reviewers import approvers
from registry.publishing.summary.comparison import Comparison, differences, joined_by, route_effect
from registry.publishing.summary.sentences import (
    Effect,
    Sentence,
    limit_effect,
    loosens_if,
    tools_named,
    values,
    verb,
)

HELD_RISKS = ("high", "critical")
# More ways of changing one key than this are told in one sentence.
_MAX_VARIANTS = 3
_MAX_LISTED = 6
# Each switch, with the value that is the looser one, and what it says when it is on.
_SWITCHES = {
    "reads_private": (False, "Results of {} {} count as private data."),
    "returns_untrusted": (False, "Results of {} {} make a task untrusted."),
    "sends_external": (False, "Calls to {} {} count as sending data outside."),
    "mask_secrets": (False, "Results of {} {} have their secrets masked."),
    "mask_personal_data": (False, "Results of {} {} have their personal data masked."),
    "filter_instructions": (False, "Results of {} {} have instructions filtered out."),
    "enclose_results": (False, "Results of {} {} come marked as data."),
    "idempotent": (True, "Calls to {} {} count as safe to send twice."),
    "errors_have_no_effect": (True, "Errors of {} {} count as having had no effect."),
}
# These keys are too long to quote.
_PARTS = {
    "description": ("The description", Effect.OTHER),
    "summary": ("The summary for reviewers", Effect.OTHER),
    "input_schema": ("The schema of the arguments", Effect.MAY_LOOSEN),
    "output_schema": ("The schema of the results", Effect.MAY_LOOSEN),
    "http": ("The HTTP request", Effect.MAY_LOOSEN),
    "mcp": ("The approved MCP definition", Effect.MAY_LOOSEN),
    "sql": ("The SQL statement or its row limit", Effect.MAY_LOOSEN),
    "python": ("The Python function", Effect.MAY_LOOSEN),
    "webhook": ("The webhook event", Effect.MAY_LOOSEN),
    "preview": ("The preview", Effect.MAY_LOOSEN),
    "fixed_arguments": ("A fixed argument or credential", Effect.MAY_LOOSEN),
    "orchestration": ("The orchestration contract", Effect.MAY_LOOSEN),
}
_HARMLESS = ("timeout_s", "sla_s", "max_result_chars", "cache_ttl_s", "scope")


def sentences(compared: Comparison) -> Iterator[Sentence]:
    old, new = compared.before.tools, compared.after.tools
    yield from _added(compared, [tool for name, tool in new.items() if name not in old])
    if removed := old.keys() - new.keys():
        text = (
            f"{counted(len(removed), 'tool')} removed: {_by_upstream([old[n] for n in removed])}."
        )
        yield Sentence(text, Effect.TIGHTENS, _keys(removed))
    edited = {spec.name for _, _, spec in compared.changed("tools") if spec}
    # A tool that nobody edited still follows its upstream's defaults.
    upstreams = {spec.name for _, _, spec in compared.changed("upstreams") if spec}
    groups: dict[str, dict[Any, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, tool in new.items():
        if name in old and (name in edited or tool.upstream.name in upstreams):
            for key, sides in _differences(old[name], tool).items():
                groups[key][None if key in _PARTS else sides].append(name)
    for key, variants in groups.items():
        if len(variants) > _MAX_VARIANTS and key not in ("risk", "operation"):
            names = [name for each in variants.values() for name in each]
            effect = Effect.OTHER if key in _HARMLESS else Effect.MAY_LOOSEN
            yield Sentence(f"The `{key}` of {tools_named(names)} changes.", effect, _keys(names))
            continue
        for sides, names in variants.items():
            yield Sentence(*_changed(compared, key, sides, names), _keys(names))


def _added(compared: Comparison, tools: list[Tool]) -> Iterator[Sentence]:
    if not tools:
        return
    names = {tool.name for tool in tools}
    reached = len(names & compared.has.callable)
    if len(names) == 1:
        reach = "callable from now on" if reached else "not callable by anybody"
    elif reached == len(names):
        reach = "all callable from now on"
    else:
        reach = f"{reached:,} callable from now on" if reached else "none callable by anybody"
    held = sum(tool.risk in HELD_RISKS for tool in tools)
    text = f"{counted(len(names), 'tool')} added, {reach}: {_by_upstream(tools)}."
    if held:
        which = verb(names, "it", "all of them") if held == len(names) else f"{held:,} of them"
        text += f" Calls to {which} always wait for a person."
    yield Sentence(text, Effect.LOOSENS if reached else Effect.OTHER, _keys(names))


def _by_upstream(tools: list[Tool]) -> str:
    if len(tools) <= _MAX_LISTED:
        return listing(sorted(tool.name for tool in tools))
    counts = Counter(tool.upstream.name for tool in tools)
    return listing((f"{count:,} of {name}" for name, count in sorted(counts.items())), _MAX_LISTED)


def _differences(old: Tool, new: Tool) -> dict[str, tuple[Any, Any]]:
    found = differences(old.spec, new.spec)
    # These follow other keys when they are left out, so we compare what is in effect.
    for key in ("risk", "scope", "timeout_s"):
        found.pop(key, None)
        if getattr(old, key) != getattr(new, key):
            found[key] = getattr(old, key), getattr(new, key)
    for key in found.keys() & {"secret_arguments", "grounded_arguments"}:
        found[key] = tuple(found[key][0]), tuple(found[key][1])
    return found


def _changed(compared: Comparison, key: str, sides: Any, names: list[str]) -> tuple[str, Effect]:
    named = tools_named(names)
    if key in _PARTS:
        return f"{_PARTS[key][0]} of {named} changes.", _PARTS[key][1]
    old, new = sides
    if key in _SWITCHES:
        looser, wording = _SWITCHES[key]
        return wording.format(named, "now" if new else "no longer"), loosens_if(new == looser)
    if key == "risk":
        said = f"The risk of {named} goes from {old} to {new}.{_consequence(old, new, names)}"
        return said, loosens_if(RISKS.index(new) < RISKS.index(old))
    if key == "grounded_arguments":
        return _grounding(old, new, named)
    if key == "route":
        return _rerouted(compared, old, new, named)
    if key == "upstream":
        address = compared.after.upstreams[new].address
        where = f"{new} ({address})" if address else new
        return f"Calls to {named} now go to {where}, instead of {old}.", Effect.MAY_LOOSEN
    then, now = values(old, new)
    said = f"For {named}, `{key}` is now {now}. It was {then}."
    if key == "cost":
        return said, limit_effect(new, old)
    return said, Effect.OTHER if key in _HARMLESS else Effect.MAY_LOOSEN


def _grounding(old: tuple[str, ...], new: tuple[str, ...], named: str) -> tuple[str, Effect]:
    if not new:
        return f"Grounded values no longer let an untrusted task call {named}.", Effect.TIGHTENS
    said = (
        f"An untrusted task may now call {named}, if every value of {listing(new)} is grounded. "
        "Untrusted content can steer the other arguments."
    )
    # A call may fill in only the argument that was added.
    return said, Effect.MAY_LOOSEN if old and set(old) <= set(new) else Effect.LOOSENS


def _rerouted(
    compared: Comparison, old: str | None, new: str | None, named: str
) -> tuple[str, Effect]:
    had, has = compared.before.route(old), compared.after.route(new)
    then, now = (approvers(route) + joined_by(route) for route in (had, has))
    if then == now:
        said = f'now take the route "{has.name}", instead of "{had.name}". The same people approve'
    else:
        said = f"now need {compared.staffed(has)}{joined_by(has)}. They needed {then}"
    return f"Held calls to {named} {said}.", route_effect(had, has)


def may_loosen_later_tools(old: ToolDefaults, new: ToolDefaults) -> bool:
    """Say whether a tool that takes these defaults could be freer under the new ones."""

    def is_safe(key: str, had: Any, has: Any) -> bool:
        if key in _SWITCHES:
            return bool(has != _SWITCHES[key][0])
        if key == "risk":
            # Without a default, the risk follows the operation, and is at most high.
            return bool(has) and RISKS.index(has) >= RISKS.index(had or "high")
        # A scope decides which permissions will reach the tool.
        return key in _HARMLESS and key != "scope"

    return not all(is_safe(key, *sides) for key, sides in differences(old, new).items())


def _consequence(old: str, new: str, names: list[str]) -> str:
    if old in HELD_RISKS and new not in HELD_RISKS:
        runs = verb(names, "It now runs", "They now run")
        return f" {runs} without a person, unless a rule, a budget or distrust holds a call."
    if new == "critical":
        return " Each call now waits for a person, who must give a reason."
    if old == "critical":
        return " Approving a call no longer takes a reason."
    return " Each call now waits for a person." if new == "high" else ""


def _keys(names: Iterable[str]) -> list[str]:
    return [f"tools/{name}" for name in names]
