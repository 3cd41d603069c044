"""Keep a call from the tester, or a recorded one, as a test in the draft."""

import itertools
from collections.abc import Collection
from typing import Any

from django.db import transaction

from governance.policy_tests import VERDICTS, causes_of
from governance.tester import try_case
from orchestrator.gate import grounding
from orchestrator.gate.origins import Origins
from orchestrator.gate.task_terms import OPENED_UNTRUSTED
from orchestrator.lifecycle import targets
from orchestrator.lifecycle.task_results import sources_in
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call, Kind
from plumbing import jsontext
from plumbing.errors import Unprocessable
from registry.draft import lock_draft
from registry.models import PolicyTest
from registry.policy.cases import PolicyTestSpec
from registry.policy.compiled import Policy
from registry.policy.faults import InvalidPolicy, parse
from registry.versions import policy_version

# A published policy cannot be erased, so these are kept only where the verdict depends on them.
_PERSONAL = ("goal", "attributes", "trusted_results")


def case_of(document: dict[str, Any]) -> PolicyTestSpec:
    """Return a test of this call, which has no name or expectation of its own yet."""
    return parse(PolicyTestSpec, {"name": "unnamed", "expect": "allow"} | document)


@transaction.atomic
def keep(policy: Policy, case: PolicyTestSpec) -> PolicyTest:
    """Add a test to the draft that expects whatever this policy says to the case."""
    decision, _ = try_case(policy, case)
    if decision.tool is None:
        raise Unprocessable("The policy has no such tool, so there is nothing to keep.")
    plain = jsontext.replace_numbers(case.model_dump(exclude_defaults=True), jsontext.simplest)
    if not jsontext.fits_floats([plain.get(key) for key in ("task", "call", "target")]):
        raise Unprocessable("It has a number with more digits than a policy file can hold.")
    if flaw := jsontext.find_flaw(plain["call"]):
        raise Unprocessable(f"A policy file cannot hold its arguments: {flaw}.")
    lock_draft()
    because = next(iter(causes_of(decision)), "")
    name = _free_name(f"{decision.tool.name} is {VERDICTS[decision.verdict]}", because)
    row = PolicyTest()
    expected = {"name": name, "expect": decision.verdict, "because": because}
    row.store(parse(PolicyTestSpec, plain | expected))
    return row


def recorded_case(call: Call, full_limits: Collection[str]) -> tuple[Policy, PolicyTestSpec]:
    """Return a recorded call as a case, with the policy that decided it."""
    policy, task = policy_version(call.policy_version), call.task
    arguments = call.arguments if call.unedited is None else call.unedited
    if call.kind != Kind.PLAIN or call.argument_fault or call.tool not in policy.tools:
        raise Unprocessable("Only a readable call to one of the policy's tools can be kept.")
    look_up, opened_trusted = targets.look_up_of(call), task.untrusted_because != OPENED_UNTRUSTED
    had_private = task.calls.filter(tool=task.private_from, ended_at__lte=call.created_at).exists()
    given = {
        "type": task.type,
        "agent": task.agent,
        "user": {"id": task.user_id, "role": task.user_role},
        "trusted": opened_trusted,
        "has_read_untrusted": opened_trusted and not call.task_was_trusted,
        "has_read_private": bool(task.private_from) and had_private,
        "goal": Secrets().mask_text(task.goal),
        "attributes": Secrets().mask(task.attributes),
        "trusted_results": _grounded_by_results(policy, call, arguments),
    }
    document = {
        "task": given,
        "call": {"tool": call.tool, "arguments": arguments},
        "target": look_up and look_up.shown,
        "now": call.created_at.isoformat(timespec="seconds"),
        "totals": {n: policy.limits[n].spec.max for n in full_limits if n in policy.limits},
    }
    try:
        return policy, _without_idle_details(policy, document)
    except InvalidPolicy as invalid:
        raise Unprocessable(f"A policy file cannot hold this call. {invalid}") from None


def _grounded_by_results(policy: Policy, call: Call, arguments: dict[str, Any]) -> list[Any]:
    tool = policy.tools[call.tool]
    results = sources_in(call.task.calls.filter(grounds=True))
    origins = Origins(results)
    values = (v for name in tool.grounded_paths for v in grounding.values_of(tool, name, arguments))
    return [value for value in values if origins.ground_of(value)]


def _without_idle_details(policy: Policy, document: dict[str, Any]) -> PolicyTestSpec:
    def outcome(task: dict[str, Any]) -> tuple[str, list[str]]:
        decision, _ = try_case(policy, case_of(document | {"task": task}))
        return decision.verdict, decision.reasons

    task = document["task"]
    wanted = outcome(task)
    for key in (*_PERSONAL, "user"):
        less = {name: value for name, value in task.items() if name != key}
        less |= {"user": {"role": task["user"]["role"]}} if key == "user" else {}
        task = less if outcome(less) == wanted else task
    return case_of(document | {"task": task})


def _free_name(said: str, because: str) -> str:
    stem = (f"{said} by {because}" if because else said)[:190].strip()
    taken = set(PolicyTest.objects.filter(name__startswith=stem).values_list("name", flat=True))
    names = itertools.chain([stem], (f"{stem} {number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)
