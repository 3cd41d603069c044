"""Find tests that fail, and tests that pass without showing what they were written for."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from governance.policy_tests import why_it_fails
from governance.tester import KEYS_STEP, try_case
from orchestrator.codes import Code
from orchestrator.gate import Decision
from orchestrator.gate.facts import UNREADABLE_TARGET
from plumbing.text import clip
from registry.policy.access import Access
from registry.policy.compiled import Policy


def failing(policy: Policy) -> Iterator[Finding]:
    for test in policy.spec.tests:
        if why := why_it_fails(policy, test):
            yield Finding(f"test {test.name}", "test-fails", why)


def mistakes(access: Access) -> Iterator[Finding]:
    for test in access.policy.spec.tests:
        decision, steps = try_case(access.policy, test)
        doubts = [" ".join(step.reasons) for step in steps if step.name == KEYS_STEP]
        if test.expect == "refuse" and not test.because and (why := _unjudged(decision)):
            doubts.append(why)
        yield from (Finding(f"test {test.name}", "idle-test", text) for text in doubts)


def _unjudged(decision: Decision) -> str:
    if not (refusal := decision.refusal) or not (
        refusal.code in (Code.UNKNOWN_TOOL, Code.INVALID_ARGUMENTS)
        or set(decision.causes or [""]) <= {UNREADABLE_TARGET, *decision.unevaluated}
    ):
        return ""
    why = clip(" ".join([refusal.message, *decision.notes]), 400)
    advice = f"If you mean that, say `because: {refusal.code}`."
    return f"It passes only because the call cannot be judged. {why} {advice}"
