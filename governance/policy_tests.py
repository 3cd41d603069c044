"""Run the tests that travel with a policy."""

from collections.abc import Iterator
from typing import Any

from governance.tester import fresh_task, time_of, try_case
from orchestrator.gate import Decision, limits
from orchestrator.gate.facts import UNREADABLE_TARGET
from plumbing.text import clip
from registry.policy.cases import PolicyTestSpec
from registry.policy.compiled import Policy
from registry.policy.condition_costs import code_of
from registry.policy.faults import Fault

VERDICTS = {"allow": "allowed", "hold": "held", "refuse": "refused"}


def failures(policy: Policy, **_: Any) -> Iterator[Fault]:
    for index, test in enumerate(policy.spec.tests):
        if why := why_it_fails(policy, test):
            yield Fault(("tests", index, "expect"), f'The test "{test.name}" fails. {why}')


def why_it_fails(policy: Policy, test: PolicyTestSpec) -> str:
    """Say how the gate's verdict differs from the expected one. Blank if the test passes."""
    decision, _ = try_case(policy, test)
    if decision.verdict == test.expect and test.because in ("", *causes_of(decision)):
        return ""
    wanted = VERDICTS[test.expect] + f' by "{test.because}"' * bool(test.because)
    got = VERDICTS[decision.verdict] + " for another cause" * (decision.verdict == test.expect)
    reasons = clip(" ".join([*decision.reasons, *decision.notes]), 600)
    said = [f"The call should be {wanted}, but is {got}.", reasons, *_hints(policy, test, decision)]
    return " ".join(filter(None, said))


def causes_of(decision: Decision) -> list[str]:
    """Return what a test's `because` may say of a decision, the most telling first."""
    if decision.refusal is None:
        named = sorted((hold.source for hold in decision.holds), key=lambda name: ":" not in name)
        return [source.partition(":")[2] or source for source in named]
    prefix = {"Rules": "", "Limits": limits.CAUSE}.get(decision.refused_by)
    # A rule that fails on a misspelt field has not shown that it works.
    idle = (UNREADABLE_TARGET, *decision.unevaluated)
    causes = (cause for cause in decision.causes if cause not in idle)
    names = [] if prefix is None else [cause.removeprefix(prefix) for cause in causes]
    return [*names, decision.refusal.code]


def _hints(policy: Policy, test: PolicyTestSpec, decision: Decision) -> Iterator[str]:
    task = fresh_task(policy, test.task.type, test.task.user.role, test.task.agent or "")
    if not task.scopes:
        yield "No agent may call anything in such a task, for a user of that role."
    rules = decision.tool.rules if decision.tool and not test.now else []
    if any("now" in code_of(rule.spec.when) for rule in rules):
        yield f"The test gives no `now`, so the time is {time_of(test):%A at %H:%M} UTC."
