"""Each limit on rules holds exactly where the manual puts it, and the refusal names it."""

import pytest

from tests.support.gate import gate_task, verdict
from tests.support.policies import rule, write

LOOP = "args.a.exists(x, x == 2)"


@pytest.mark.parametrize(("when", "most"), [(LOOP, 9999), (f"{LOOP} || {LOOP}", 4999)])
def test_the_loops_of_a_rule_may_take_9999_rounds_in_all(when, most):
    task = gate_task(write(), rules=[rule("twos", when, "require_approval")])
    assert verdict(task.ask("put", a=[1] * most)) == "ok"
    denied = task.ask("put", a=[1] * (most + 1))
    assert verdict(denied) == "POLICY_DENIED"
    assert "its loops take more than the limit of 9,999 rounds" in denied.refusal.message


def test_each_rule_has_its_own_rounds():
    task = gate_task(write(), rules=[rule(f"rule{n}", LOOP) for n in range(3)])
    assert verdict(task.ask("put", a=[1] * 9999)) == "ok"


def test_a_rule_may_read_ten_million_characters():
    task = gate_task(write(), rules=[rule("known", "!args.to.all(x, x in args.allowed)")])

    def ask(chars):
        return task.ask("put", to=["a"] * 1000, allowed=["a", "b" * (chars - len('["a",""]'))])

    assert verdict(ask(10_000)) == "ok"
    assert verdict(denied := ask(10_001)) == "POLICY_DENIED"
    assert "limited to reading 10,000,000 characters" in denied.refusal.message
