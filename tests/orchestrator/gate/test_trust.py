"""The gate restricts a task that has seen untrusted content."""

from orchestrator.gate.task_terms import OPENED_UNTRUSTED
from tests.support.gate import gate_task, verdict
from tests.support.policies import read, risky, write

TOOLS = [read(), write(), write("mail", risk="medium"), risky(), read("fetch", sends_external=True)]


def test_an_untrusted_task_may_use_only_low_risk_tools():
    task = gate_task(*TOOLS).having(untrusted_because=OPENED_UNTRUSTED)
    seen = [verdict(task.ask(name)) for name in ("get", "put", "mail", "refund")]
    assert seen == ["ok", "ok", "UNTRUSTED_CONTEXT", "UNTRUSTED_CONTEXT"]


def test_a_task_type_can_hold_instead_of_refusing():
    decision = gate_task(*TOOLS, always_untrusted=True, on_untrusted="require_approval").ask("mail")
    assert verdict(decision) == "held"
    assert decision.reasons == ["The task has seen untrusted content."]


def test_sending_outside_is_held_only_after_untrusted_content_and_private_data():
    task = gate_task(*TOOLS)
    untrusted = {"untrusted_because": "ticket returns untrusted content."}
    private = {"private_from": "customer"}
    assert verdict(task.having(**untrusted).ask("fetch")) == "ok"
    assert verdict(task.having(**private).ask("fetch")) == "ok"
    both = task.having(**untrusted, **private)
    assert verdict(both.ask("get")) == "ok"
    [hold] = both.ask("fetch").holds
    assert hold.source == "leak"
    assert all(name in hold.text for name in ("ticket", "customer", "fetch"))


def test_a_refusal_names_its_cause_and_what_an_mcp_host_can_do():
    task = gate_task(*TOOLS, agent={"mcp_window_s": 900})
    said = task.having(untrusted_because="ticket returns untrusted content.").ask("mail").reasons[0]
    for part in ("ticket returns", '"MCP tasks"', "idle for 15 minutes", "require_approval"):
        assert part in said


def test_a_refusal_offers_no_way_that_would_not_work():
    [always] = gate_task(*TOOLS, always_untrusted=True).ask("mail").reasons
    with_user = gate_task(*TOOLS).having(untrusted_because=OPENED_UNTRUSTED, user_id="ada")
    assert "would be untrusted too" in always
    assert "MCP" not in always + with_user.ask("mail").reasons[0]
