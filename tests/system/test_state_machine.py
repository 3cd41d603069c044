"""The gateway keeps its promises in random sequences of all that can happen to calls."""

# The judge is a small store of values, which remembers each write that it applied and under which
# call's id. Calls are drawn from so small a set that they repeat and undo each other.

import itertools
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from django.db.models import Q
from django.utils import timezone
from hypothesis import HealthCheck, Phase, event, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from audit.models import Event
from governance import kill_switch
from orchestrator.models import Call
from registry.upstreams.credentials import set_credential
from tests.support import providers
from tests.support.clients import call, ok, outcome
from tests.support.gateway import ACTOR
from tests.support.policies import DESK, contract, read, risky, schema, write
from tests.support.sockets import drop_answer
from tests.support.upstream import HANG_UP, Response
from tests.support.waiting import eventually

LIMITS = {
    "calls": 40,
    "write": 30,
    "totals": [{"tool": "refund", "argument": "amount", "max": 150}],
    "max_repeats": 99,
    "max_refusals": 99,
}
SHAPE = {"input_schema": schema(store={}, amount={})}
PREVIEW = {"tool": "peek", "arguments": {"store": "store"}, "watch": ["amount"]}
TOOLS = [
    read(),
    read("peek", **SHAPE),
    write(**contract(batch={})),
    risky(**SHAPE, route="desk", preview=PREVIEW, **contract(batch={})),
    *(write(name, timeout_s=60) for name in ("stall", "breaks", "declines")),
]
CAP = {"name": "cap", "tools": ["put", "refund"], "when": "args.amount > 90", "effect": "deny"}
ASK = {"name": "ask", "tools": ["put"], "effect": "require_approval", "route": "desk"}

NAMES = ["put"] * 8 + ["refund"] * 3 + ["put_batch", "refund_batch", "get"]
NAMES += ["stall", "breaks", "declines"]
AMOUNTS = st.sampled_from([10, 10, 10, 20, 20, 20, -5, 99])
CALLS = st.lists(st.tuples(st.sampled_from(NAMES), AMOUNTS), min_size=1, max_size=3)
# "counter" ids are the same in every turn, as some models write them.
IDS = st.sampled_from(["unique", "none", "none", "counter"])
ANY = st.integers(0, 99)
serials = itertools.count()


def pick(options, number):
    return [options[number % len(options)]] if options else []


def leaves(turn):
    """Give the results of a turn's calls and of its batches' items."""
    for result in turn["results"]:
        is_batch = result["tool"].endswith("_batch")
        # A batch that was joined as a whole says so only once.
        said = ["replayed"] * result["observation"].startswith("You had already")
        for item in result["data"]["results"] if is_batch else [result]:
            yield item | {"flags": item["flags"] + said}


class Approval(NamedTuple):
    at: float
    entry: dict
    arguments: list
    # The credential under which it, or each of its items, was held.
    tokens: dict


@dataclass
class GivenGrant:
    id: str
    at: float
    tool: str
    calls: int
    most: int
    token: str
    # It approves nothing after the first, and nothing that it approved starts after the second.
    ended_at: datetime | None = None
    revoked_at: datetime | None = None
    sent: set = field(default_factory=set)


class Store:
    """A store holds one value, behind the tools' paths."""

    def __init__(self, upstream):
        self.number, self.upstream = next(serials), upstream
        self.amount, self.applied, self.peeks = 0, [], []
        self.gate = upstream.stall("/stall")
        upstream.on("/stall", lambda request: self.apply(request) and self.gate.wait(120))
        upstream.on("/breaks", lambda request: self.apply(request) and HANG_UP)
        upstream.on("/declines", Response("No.", 400))
        upstream.on("/peek", self.peek)
        for path in ("/put", "/refund"):
            upstream.on(path, self.apply)

    def apply(self, request):
        request.call, self.amount = request.headers["Idempotency-Key"], request.json["amount"]
        self.applied.append(request)
        return "done"

    def peek(self, request):
        seen = {"amount": self.amount}
        self.peeks.append((time.monotonic(), seen))
        return seen

    def requests(self):
        return [r for r in self.upstream.requests if r.json["store"] == self.number]

    def has_applied(self, call_id):
        return any(request.call == call_id for request in self.applied)


class Calls(RuleBasedStateMachine):
    def __init__(self, gateway):
        super().__init__()
        self.gateway, self.store = gateway, Store(gateway.upstream)
        self.tokens, self.grants = {}, []
        self.publish(asks=False, token="first")
        self.task = gateway.bot.open()
        self.turns, self.approvals, self.resends = [], [], []
        self.halted, self.never_sent, self.seen_held = False, set(), set()

    def calls_for(self, wanted):
        def made(name, amount):
            item = {"store": self.store.number, "amount": amount}
            items = [item, item | {"amount": 30}]
            return (name, {"items": items} if name.endswith("_batch") else item)

        return [made(*each) for each in wanted]

    def body(self, calls, ids, on_error):
        if ids == "counter":
            triples = [(f"call_{n}", *made) for n, made in enumerate(calls)]
            body = {"format": "openai", "message": providers.message("openai", triples)}
        else:
            body = {"calls": [call(name, **arguments) for name, arguments in calls]}
            for made in body["calls"] if ids == "unique" else []:
                made["id"] = f"c{next(serials)}"
        return body | {"on_error": on_error}

    def send(self, body, wait=0):
        turn = ok(self.task.agent.post(self.task.turns, body, wait=wait))
        self.turns.append((turn, body))
        for result in leaves(turn):
            assert Event.objects.filter(call=result["call"]).exists(), "Answered, but not recorded."
            if result.get("state") == "held":
                self.seen_held.add(result["call"])
            if self.halted and "effect" in result and "replayed" not in result["flags"]:
                self.never_sent.add(result["call"])
        return turn

    def held(self):
        return [entry for entry in self.gateway.reviewer.queue() if entry["task"] == self.task.id]

    @rule(
        wanted=CALLS,
        ids=IDS,
        on_error=st.sampled_from([None, "partial-success"]),
        wait=st.sampled_from([0, 0.3]),
    )
    def submit(self, wanted, ids, on_error, wait):
        applied_before = list(self.store.applied)
        turn = self.send(self.body(self.calls_for(wanted), ids, on_error), wait)
        repeated = {
            (name.removesuffix("_batch"), item["amount"])
            for name, arguments in self.calls_for(wanted)
            for item in arguments.get("items", [arguments])
        }
        for result in leaves(turn):
            if "replayed" in result["flags"] and result.get("effect") == "done":
                event("a write was joined and reported as done")
                # Ids are in the order of admission. An edit does not change what was submitted.
                later = [
                    request.call for request in applied_before if request.call > result["call"]
                ]
                for row in Call.objects.filter(id__in=later):
                    amounts = {each["amount"] for each in (row.arguments, row.unedited) if each}
                    assert any((row.tool, n) in repeated for n in amounts), "It was overtaken."

    @rule(first=AMOUNTS, second=AMOUNTS, ids=IDS)
    def write_undo_and_write_again(self, first, second, ids):
        for amount in (first, second, first):
            self.submit([("put", amount)], ids, None, wait=0.3)

    @rule(number=ANY)
    def replay_under_the_same_ids(self, number):
        with_ids = [t for t in self.turns if all("id" in c for c in t[1].get("calls", [{}]))]
        for turn, body in pick(with_ids, number):
            self.resends.append((turn, self.send(body)))

    @rule(wanted=CALLS, ids=IDS, meanwhile=st.booleans())
    def lose_an_answer_and_send_again(self, wanted, ids, meanwhile):
        calls = self.calls_for(wanted)
        body = self.body(calls, ids, None)
        lost = {"id": str(drop_answer(self.task, **body).id)}
        if meanwhile:
            self.send(
                self.body([("put", {"store": self.store.number, "amount": 1})], "unique", None)
            )
        again = self.send(self.body(calls, ids, None))
        lost = self.task.look(lost, 0)
        self.turns.append((lost, body))
        self.resends.append((lost, again))

    @rule(number=ANY, decision=st.sampled_from(["approve", "approve", "edit", "reject"]))
    def decide(self, number, decision):
        for entry in pick(self.held(), number):
            items, at, edit = (
                entry["arguments"].get("items", [entry["arguments"]]),
                time.monotonic(),
                {},
            )
            if decision == "edit":
                items = [item | {"amount": 7} for item in items]
                edit = {
                    "arguments": {"items": items} if "items" in entry["arguments"] else items[0]
                }
            rows = Call.objects.filter(
                Q(id=entry["call"]) | Q(task=self.task.id, batch=entry["call"])
            )
            # An edit holds the call anew, under the version in force.
            versions = {
                row.id: max(self.tokens)
                if edit and row.arguments.get("amount") != 7
                else row.policy_version
                for row in rows
            }
            tokens = {key: self.tokens[version] for key, version in versions.items()}
            vote = "reject" if decision == "reject" else "approve"
            answer = self.gateway.reviewer.decide(entry, vote, entry["revision"], **edit)
            if answer.status_code == 200 and vote == "approve":
                event(f"a call was decided: {decision}")
                self.approvals.append(Approval(at, entry, items, tokens))

    @rule(number=ANY, calls=st.integers(1, 3), most=st.sampled_from([10, 20]), more=CALLS)
    def approve_with_a_grant(self, number, calls, most, more):
        self.submit([("refund", 11 + number % 9)], "unique", None, wait=0)
        for entry in pick(self.held(), number):
            at, version = time.monotonic(), Call.objects.get(id=entry["call"]).policy_version
            terms = {"calls": calls, "seconds": 600, "arguments": {"amount": {"max": most}}}
            answer = self.gateway.reviewer.decide(entry, "approve", entry["revision"], grant=terms)
            if answer.status_code == 200:
                event("a grant was given")
                assert not entry["duplicate_of"] and "items" not in entry["arguments"]
                token, grant = self.tokens[version], answer.json()["grant"]
                tokens = {UUID(entry["call"]): token}
                self.approvals.append(Approval(at, entry, [entry["arguments"]], tokens))
                self.grants.append(GivenGrant(grant, at, entry["tool"], calls, most, token))
                # What is left of these may wait behind a held call, for a later step to free.
                alike = [(entry["tool"], amount) for amount in (1, 2, 3, 15, 21)]
                self.submit([*more[:1], *alike[number % 3 :]], "unique", "partial-success", 0.3)

    @rule(number=ANY)
    def end_a_grant(self, number):
        for grant in pick(self.grants, number):
            assert self.gateway.reviewer.delete(f"/grants/{grant.id}").status_code == 204
            grant.revoked_at = grant.revoked_at or timezone.now()
            grant.ended_at = grant.ended_at or grant.revoked_at

    @rule(asks=st.booleans(), token=st.sampled_from(["first", "second"]))
    def publish(self, asks, token):
        auth = {"bearer": {"secret": token}}
        rules = [CAP, ASK] if asks else [CAP]
        done = self.gateway.publish(
            *TOOLS, rules=rules, routes=[DESK], budget=LIMITS, upstream={"auth": auth}
        )
        self.tokens[done.version] = token
        for grant in (grant for grant in self.grants if grant.token != token):
            grant.ended_at = grant.ended_at or timezone.now()

    @rule(wanted=CALLS)
    def submit_during_a_halt(self, wanted):
        kill_switch.halt("writes", actor=ACTOR)
        self.halted = True
        self.submit(wanted, "none", None, wait=0)
        self.halted = False
        kill_switch.resume("writes", actor=ACTOR)

    @rule(number=ANY)
    def cancel(self, number):
        pending = [r for turn, _ in self.turns for r in turn["results"] if r["status"] == "pending"]
        for result in pick(pending, number):
            assert self.task.agent.post(f"/calls/{result['call']}/cancel").status_code in (200, 409)

    @rule(number=ANY)
    def expire(self, number):
        for entry in pick(self.held(), number):
            self.gateway.pass_deadline(entry["call"])

    @rule()
    def crash(self):
        stalled = [
            r for r in self.store.applied if r.path == "/stall" and not hasattr(r, "crashed")
        ]
        if stalled:
            self.gateway.kill_worker()
        for request in stalled:
            request.crashed = True
            self.gateway.pass_deadline(request.call)

    def approvals_of(self, request):
        row = Call.objects.get(id=request.call)
        return [
            approval
            for approval in self.approvals
            if approval.entry["call"] == str(row.batch_id or row.id)
            and approval.at < request.started
            and request.json in approval.arguments
            and request.headers["Authorization"] == f"Bearer {approval.tokens[row.id]}"
        ]

    def check_granted(self, request, row):
        event("a granted call was sent")
        [grant] = [grant for grant in self.grants if grant.id == str(row.grant_id)]
        grant.sent.add(request.call)
        assert len(grant.sent) <= grant.calls
        assert request.path == f"/{grant.tool}" and 0 <= request.json["amount"] <= grant.most
        assert request.headers["Authorization"] == f"Bearer {grant.token}"
        assert grant.at < request.started and not (row.batch_id or row.duplicate_of_id)
        assert not grant.ended_at or row.approved_at < grant.ended_at
        assert not grant.revoked_at or row.started_at < grant.revoked_at

    @invariant()
    def only_what_was_allowed_and_approved_is_sent_and_a_write_only_once(self):
        applied = list(self.store.applied)
        assert set(Counter(request.call for request in applied).values()) <= {1}
        for request in (request for request in applied if not hasattr(request, "judged")):
            request.judged = True
            assert request.call not in self.never_sent
            assert request.path not in ("/put", "/refund") or request.json["amount"] <= 90
            if (row := Call.objects.get(id=request.call)).grant_id:
                self.check_granted(request, row)
            elif request.path == "/refund" or request.call in self.seen_held:
                approvals = self.approvals_of(request)
                assert approvals, "Nobody approved this."
                if shown := (approvals[-1].entry["preview"] or {}).get("watched"):
                    event("a watched call was sent")
                    since = (approvals[-1].at, request.started)
                    assert shown in [
                        seen for at, seen in self.store.peeks if since[0] < at < since[1]
                    ]

    @invariant()
    def the_budget_is_never_overdrawn(self):
        budget = self.task.state()["budget"]
        for meter in (budget["calls"], budget["write"], budget["totals"][0]):
            assert meter["used"] <= meter["limit"]

    def teardown(self):
        self.task.close()
        self.store.gate.set()
        results = [r for turn, _ in self.turns for r in leaves(self.task.look(turn))]
        eventually(lambda: all(request.ended for request in self.store.requests()))
        self.only_what_was_allowed_and_approved_is_sent_and_a_write_only_once()
        for result in results:
            assert result["status"] != "pending" and result["observation"]
            if "effect" in result:
                assert self.store.has_applied(result["call"]) == (result["effect"] != "none")
                assert (outcome(result) == "ok") == (result["effect"] == "done")
        self.no_resend_was_sent_twice()

        budget = self.task.state()["budget"]
        sent = [request for request in self.store.requests() if request.path != "/peek"]
        refunds = [request.json["amount"] for request in sent if request.path == "/refund"]
        assert budget["calls"]["used"] == len(sent)
        assert budget["write"]["used"] == sum(request.path != "/get" for request in sent)
        assert budget["totals"][0]["used"] == sum(max(0, amount) for amount in refunds)

    def no_resend_was_sent_twice(self):
        let_through = {a.entry["call"] for a in self.approvals if a.entry["duplicate_of"]}
        for turn, again in self.resends:
            for first, second in zip(leaves(turn), leaves(again), strict=True):
                ids = {first["call"], second["call"]}
                if "replayed" not in first["flags"] and all(map(self.store.has_applied, ids)):
                    event("a resent write had been applied")
                    row = Call.objects.get(id=second["call"])
                    assert len(ids) == 1 or str(row.batch_id or row.id) in let_through


def test_the_promises_and_the_budget_hold_in_any_sequence(gateway):
    for token in ("first", "second"):
        set_credential(token, url=gateway.upstream.url, value=token, actor=ACTOR)
    # Real workers make no two runs alike, so a failing sequence is reported without shrinking.
    options = settings(
        max_examples=15,
        stateful_step_count=25,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Calls(gateway), settings=options)
    assert gateway.auditor.calls(f"approver:{gateway.reviewer.name} was:granted outcome:succeeded")
