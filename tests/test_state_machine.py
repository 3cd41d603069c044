"""Random sequences of everything that can happen to calls, against the running installation."""

import itertools
from collections import Counter

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from audit.models import Event
from tests.support.clients import call, ok, outcome
from tests.support.policies import read, risky, schema, write
from tests.support.waiting import eventually

LIMITS = {"calls": 14, "write": 9, "totals": [{"tool": "refund", "argument": "amount", "max": 150}]}
TOOLS = [
    read(),
    write(),
    risky(input_schema=schema(serial={}, amount={})),
    write("stall", timeout_s=60),
]
RULES = [{"name": "cap", "tools": ["put", "refund"], "when": "args.amount > 90", "effect": "deny"}]
CALLS = st.lists(
    st.tuples(st.sampled_from(["get", "put", "refund", "refund", "stall"]), st.integers(-10, 99)),
    min_size=1,
    max_size=3,
)
ANY = st.integers(0, 99)
serials = itertools.count()


def pick(options, number):
    return [options[number % len(options)]] if options else []


class Calls(RuleBasedStateMachine):
    """Each call carries a serial number, which matches the upstream's log with the answers."""

    def __init__(self, gateway):
        super().__init__()
        self.gateway, self.upstream = gateway, gateway.upstream
        self.gate = self.upstream.stall("/stall")
        self.task = gateway.bot.open()
        self.turns, self.proposed, self.approved, self.ended = [], {}, {}, {}

    def send(self, calls, on_error):
        turn = self.task.turn(*calls, wait=0, on_error=on_error)
        self.turns.append((turn, calls, on_error))
        for result in turn["results"]:
            assert Event.objects.filter(call=result["call"]).exists(), "Answered, but not recorded."

    def results(self, wait=0):
        for turn, calls, _ in self.turns:
            for made, result in zip(calls, self.task.look(turn, wait)["results"], strict=True):
                yield made["arguments"]["serial"], result

    def requests(self):
        return [r for r in self.upstream.requests if r.json["serial"] in self.proposed]

    def held(self):
        return [entry for entry in self.gateway.reviewer.queue() if entry["task"] == self.task.id]

    @rule(wanted=CALLS, on_error=st.sampled_from([None, "partial-success"]))
    def submit(self, wanted, on_error):
        calls = []
        for tool, amount in wanted:
            serial = next(serials)
            calls.append(call(tool, serial=serial, amount=amount) | {"id": f"c{serial}"})
            self.proposed[serial] = calls[-1]
        self.send(calls, on_error)

    @rule(number=ANY)
    def resend(self, number):
        for _, calls, on_error in pick(self.turns, number):
            self.send(calls, on_error)

    @rule(number=ANY, decision=st.sampled_from(["approve", "approve", "reject"]))
    def decide(self, number, decision):
        for entry in pick(self.held(), number):
            if (
                self.gateway.reviewer.decide(entry, decision).status_code == 200
                and decision == "approve"
            ):
                self.approved[entry["arguments"]["serial"]] = entry["arguments"]

    @rule(number=ANY)
    def cancel(self, number):
        for _, result in pick([r for r in self.results() if r[1]["status"] == "pending"], number):
            assert self.task.agent.post(f"/calls/{result['call']}/cancel").status_code in (200, 409)

    @rule(number=ANY)
    def expire(self, number):
        for entry in pick(self.held(), number):
            self.gateway.pass_deadline(entry["call"])

    @rule()
    def crash(self):
        for request in self.requests():
            if request.path == "/stall" and not hasattr(request, "crashed"):
                request.crashed = True
                self.gateway.kill_job(request)
                self.gateway.pass_deadline(request.headers["Idempotency-Key"])

    @invariant()
    def only_what_was_allowed_and_approved_is_sent_and_a_write_only_once(self):
        writes = [request for request in self.requests() if request.path != "/get"]
        assert set(Counter(request.json["serial"] for request in writes).values()) <= {1}
        for request in writes:
            serial = request.json["serial"]
            assert request.json == self.proposed[serial]["arguments"]
            assert request.path == "/stall" or request.json["amount"] <= 90
            assert request.path != "/refund" or request.json == self.approved.get(serial)

    @invariant()
    def the_budget_is_never_overdrawn(self):
        budget = self.task.state()["budget"]
        for meter in (budget["calls"], budget["write"], budget["totals"][0]):
            assert 0 <= meter["used"] <= meter["limit"]

    def teardown(self):
        self.task.close()
        self.gate.set()
        results = {result["call"]: (serial, result) for serial, result in self.results(wait=30)}
        eventually(lambda: all(request.ended for request in self.requests()))
        self.only_what_was_allowed_and_approved_is_sent_and_a_write_only_once()
        sent = self.requests()
        sent_writes = {request.headers["Idempotency-Key"] for request in sent}
        for call_id, (_, result) in results.items():
            assert result["status"] != "pending" and result["observation"]
            if "effect" in result:
                assert (call_id in sent_writes) == (result["effect"] != "none")
                assert (outcome(result) == "ok") == (result["effect"] == "done")
        budget = ok(self.task.agent.get(f"/tasks/{self.task.id}"))["budget"]
        refunds = [request.json["amount"] for request in sent if request.path == "/refund"]
        assert budget["calls"]["used"] == len(sent)
        assert budget["write"]["used"] == len(sent_writes - {None})
        assert budget["totals"][0]["used"] == sum(max(0, amount) for amount in refunds)


def test_the_promises_and_the_budget_hold_in_any_sequence(gateway):
    gateway.publish(*TOOLS, rules=RULES, budget=LIMITS)
    # Real workers make no two runs alike, so a failing sequence is reported without shrinking.
    options = settings(
        max_examples=20,
        stateful_step_count=25,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Calls(gateway), settings=options)
