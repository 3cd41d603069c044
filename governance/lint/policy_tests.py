"""Find tests that fail, and tests that pass without showing what they were written for."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from governance.policy_tests import why_it_fails
from governance.tester import try_case
from orchestrator.codes import Code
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
        if test.expect != "refuse" or test.because:
            continue
        decision, _ = try_case(access.policy, test)
        if (refusal := decision.refusal) and (
            refusal.code in (Code.UNKNOWN_TOOL, Code.INVALID_ARGUMENTS)
            or UNREADABLE_TARGET in decision.causes
            or decision.notes
        ):
            why = clip(" ".join([refusal.message, *decision.notes]), 400)
            text = f"It passes only because the call cannot be judged. {why} If you mean that, say"
            yield Finding(f"test {test.name}", "idle-test", f"{text} `because: {refusal.code}`.")
