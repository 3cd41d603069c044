"""A grant lets through calls like an approved one, within its bounds, and nothing else."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from governance import kill_switch
from tests.support.browser import console, page_text
from tests.support.clients import call, ok, outcome, outcomes, problem
from tests.support.gateway import ACTOR
from tests.support.policies import DESK, contract, read, risky, rule, schema, write
from tests.support.waiting import eventually

REFUND = risky(route="desk")
ROOMY = {"calls": 200, "write": 200, "max_repeats": 99}
TERMS = {"calls": 3, "seconds": 600}


def desk_task(gateway, *tools, **more):
    return gateway.task(*tools or [REFUND], **{"routes": [DESK], "budget": ROOMY} | more)


def is_held(task, tool="refund", /, **arguments):
    return outcomes(task.turn(call(tool, **arguments), wait=0)) == ["held"]


def test_it_releases_waiting_calls_and_later_ones_up_to_its_count(gateway, upstream):
    task, rita = desk_task(gateway), gateway.reviewer
    seen = task.hold(order="1", amount=5)
    waiting, odd = task.hold(order="2", amount=20), task.hold(order="3", amount=5000)
    grant = rita.grant(seen, calls=2, amount={"max": 20}, order="any")
    later = task.call("refund", order="4", amount=0)
    results = [task.result(seen), task.result(waiting), later]
    assert [(outcome(r), r["flags"]) for r in results] == [("ok", []), *[("ok", ["granted"])] * 2]
    assert is_held(task, order="5", amount=1)
    assert outcome(task.result(odd, wait=0)) == "held"
    assert sorted(request.json["order"] for request in upstream.requests) == ["1", "2", "4"]

    assert rita.grants() == []
    [listed] = rita.grants(ended=True)
    assert listed["let_through"] == [result["call"] for result in results[1:]]
    assert (listed["id"], listed["used"], listed["ending"]) == (grant, 2, "used_up")
    assert listed["in_words"] == (
        "up to 2 more calls to refund in this task, within 10 minutes, with amount from 0 to 20; "
        "any order"
    )
    [approval] = gateway.auditor.events(call=later["call"], kind="call.approved")
    assert (approval["detail"]["grant"], approval["detail"]["reviewer"]) == (grant, rita.name)
    kinds = [e["kind"] for e in gateway.auditor.events(task=task.id, q=grant)]
    assert kinds == ["grant.given", "call.approved", "call.approved", "grant.ended"]


@pytest.mark.parametrize(
    ("approved", "bound", "inside", "outside"),
    [
        (5, {"max": 20}, [0, 20, 19.99], [20.01, -1, "5", True, None, [5], {"n": 5}]),
        (5, {"min": -5}, [-5, 10**30], [-5.5]),
        ("5.00", {"max": 20}, ["20.00", "7"], ["20.01", 7, "1e1", " 7", "NaN", "-1"]),
        ("a", {"in": ["b", 1, {"k": [1]}]}, ["b", 1.0, {"k": [1]}], ["B", "1", True, ["b"]]),
        (5, {"in": [1, 50], "max": 20}, [1], [50, 2]),
        (
            "/w/a",
            {"under": "/w/"},
            ["/w", "/w/b", "/w/b/.c d/"],
            [
                *("/wx/a", "/w/../a", "/w/b/..", "/w//b", "/w/b\\..\\c", "/w/%2e%2e/a", "w/a"),
                *("/w/\uff0e\uff0e/a", "/w/a\n/etc", "/W/a", ["/w/a"], ""),
            ],
        ),
        (5, "any", [None, "x", [1]], []),
        ({"a": 1, "b": 2}, None, [{"b": 2, "a": 1.0}], [{"a": 1}, {"a": True, "b": 2}]),
    ],
)
def test_a_bound_admits_only_what_it_says(gateway, approved, bound, inside, outside):
    task = desk_task(gateway)
    bounds = {"n": "any"} | ({"x": bound} if bound else {})
    gateway.reviewer.grant(task.hold(x=approved, n=0), calls=50, **bounds)
    for n, value in enumerate([*inside, *outside], 1):
        assert is_held(task, x=value, n=n) == (n > len(inside)), value
    assert is_held(task, n=98), "A bounded argument must be present."
    assert is_held(task, x=inside[0], n=99, more=1), "No other argument may be added."


def test_it_covers_one_task_one_tool_and_the_reasons_that_were_seen(gateway, upstream):
    rules = [
        rule("big", "args.n > 10", "require_approval"),
        rule("finance", "args.n == 7", "require_approval", route="finance"),
        rule("never", "args.n == 3"),
    ]
    task = desk_task(
        gateway,
        REFUND | contract(batch={}),
        risky("other", route="desk"),
        rules=rules,
        routes=[DESK, DESK | {"name": "finance"}],
        budget={"per_tool": {"refund": 7}},
    )
    gateway.reviewer.grant(task.hold(n=0), n="any")
    assert is_held(gateway.bot.open(), n=1) and is_held(task, "other", n=1)
    assert is_held(task, n=11) and is_held(task, n=7)
    assert is_held(task, "refund_batch", items=[{"n": 1}])
    assert outcome(task.call("refund", n=3)) == "POLICY_DENIED"
    assert [outcome(task.call("refund", n=n)) for n in (2, 4, 5)] == ["ok"] * 3
    assert outcome(task.call("refund", n=6)) == "BUDGET_EXHAUSTED"
    kill_switch.halt("writes", actor=ACTOR)
    assert outcome(task.call("refund", n=8)) == "HALTED"
    assert sorted(request.json["n"] for request in upstream.requests) == [0, 2, 4, 5]


def test_its_count_holds_under_races(gateway, upstream):
    task = desk_task(gateway)
    first, second = task.hold(n=-1), task.hold(n=-2, other=True)
    with ThreadPoolExecutor(12) as threads:
        early = [threads.submit(is_held, task, n=n) for n in range(10)]
        given = threads.submit(gateway.reviewer.grant, first, calls=15, n="any")
        late = [threads.submit(is_held, task, n=n) for n in range(10, 40)]
    assert given.result() and [future.result() for future in early + late]
    eventually(lambda: len(upstream.requests) >= 16)
    waiting = [entry["call"] for entry in gateway.reviewer.queue()]
    assert (len(waiting), len(upstream.requests)) == (26, 16)
    assert second["results"][0]["call"] in waiting


@pytest.mark.parametrize(
    ("tool", "route", "terms", "said"),
    [
        (risky(), DESK, {}, '"any reviewer" allows no grants'),
        (REFUND, {"name": "desk"}, {}, '"desk" allows no grants'),
        (REFUND, DESK, {"calls": 51}, "at most 50 calls and 1 hour"),
        (REFUND, DESK, {"seconds": 3601}, "at most 50 calls and 1 hour"),
        (REFUND, DESK | {"quorum": 2}, {}, "more than one person"),
        (REFUND | {"risk": "critical"}, DESK, {}, "critical call"),
        (REFUND, DESK, {"arguments": {"amuont": "any"}}, 'Did you mean "amount"?'),
        (REFUND, DESK, {"arguments": {"pin": {"max": 1}}}, "not a number"),
        (REFUND, DESK, {"arguments": {"amount": {"under": "/"}}}, "not text"),
        (
            REFUND | {"secret_arguments": ["pin"], "input_schema": schema(pin={}, amount={})},
            DESK,
            {"arguments": {"pin": {"in": ["x"]}}},
            "holds a secret",
        ),
    ],
)
def test_a_grant_that_is_not_allowed_decides_nothing(gateway, tool, route, terms, said):
    held = desk_task(gateway, tool, routes=[route]).hold(amount=5, pin="sesame")
    answer = gateway.reviewer.decide(held, "approve", comment="Fine.", grant=TERMS | terms)
    assert said in problem(answer, 422)
    [entry] = gateway.reviewer.queue()
    assert entry["routes"][0]["approved_by"] == [] == gateway.reviewer.grants(ended=True)


@pytest.mark.parametrize(
    ("grant", "said"),
    [
        ({"calls": 1}, "grant.seconds"),
        (TERMS | {"calls": 0}, "grant.calls"),
        (TERMS | {"argumnets": {}}, "Unknown key"),
        (TERMS | {"arguments": []}, "JSON object"),
        *(
            (TERMS | {"arguments": {"n": bound}}, said)
            for bound, said in [
                ("all", 'must be "any"'),
                ({}, 'must be "any"'),
                ({"maks": 1}, "unknown key"),
                ({"max": "1"}, "needs a number"),
                ({"max": -1}, "the min is 0"),
                ({"in": []}, "needs a list"),
                ({"under": "/a/.."}, "without .."),
                ({"under": "\0"}, "NUL"),
            ]
        ),
    ],
)
def test_malformed_terms_are_refused_by_name(gateway, grant, said):
    held = desk_task(gateway).hold(n=1)
    assert said in problem(gateway.reviewer.decide(held, "approve", grant=grant), 400)


def test_some_calls_get_no_grant_and_are_covered_by_none(gateway, upstream):
    tools = [REFUND | contract(batch={}), write(), read(returns_untrusted=True)]
    task, rita = desk_task(gateway, *tools, on_untrusted="require_approval"), gateway.reviewer

    def refusal(held):
        return problem(rita.decide(held, "approve", grant=TERMS), 422)

    assert "batch" in refusal(task.hold("refund_batch", items=[{"n": 9}]))
    assert "Only an approval" in problem(rita.decide(task.hold(n=0), "reject", grant=TERMS), 400)
    rita.grant(task.hold(n=1), n="any")
    task.hold(n=2, odd=True)
    task.call("put")
    # The first is still held, and has been overtaken, so this may be a resend of it.
    assert "possible duplicate" in refusal(task.hold(n=2, odd=True))
    task.call("get")
    assert "untrusted" in refusal(task.hold(n=3))


def test_a_possible_duplicate_within_the_bounds_stays_held(gateway, upstream):
    task = desk_task(gateway, upstream={"failure_when": "result.ok == false"})
    upstream.on("/refund", {"ok": False})
    gateway.reviewer.grant(task.hold(n=1), n="any")
    assert task.call("refund", n=2)["effect"] == "unknown"
    assert is_held(task, n=2)


def test_one_reviewer_must_speak_for_every_route_without_escalation(gateway):
    finance = DESK | {"name": "finance", "group": "finance"}
    finance |= {"escalate_after_s": 1, "escalate_to": "managers"}
    rules = [rule("big", "args.n > 10", "require_approval", route="finance")]
    task = desk_task(gateway, rules=rules, routes=[DESK, finance])
    held, manager = task.hold(n=11), gateway.person("reviewer", groups=["managers"])
    eventually(lambda: gateway.auditor.events(task=task.id, kind="call.escalated"))
    for person in (gateway.reviewer, manager):
        assert '"finance"' in problem(person.decide(held, "approve", grant=TERMS), 422)
    gateway.person("reviewer", groups=["finance"]).grant(held, n="any")
    assert not is_held(task, n=12) and not is_held(task, n=1)


def test_with_an_edit_the_bounds_are_about_the_edited_call(gateway):
    rules = [rule("big", "args.n > 10", "require_approval", route="two")]
    task = desk_task(gateway, rules=rules, routes=[DESK, {"name": "two", "quorum": 2}])
    held, grant = task.hold(to="a", n=1), TERMS | {"arguments": {"n": "any"}}
    answer = gateway.reviewer.decide(held, "approve", arguments={"n": 11}, grant=grant)
    assert "somebody else" in problem(answer, 422)
    gateway.reviewer.approve(held, arguments={"to": "b"}, grant=grant)
    assert is_held(task, to="a", n=2) and not is_held(task, to="b", n=3)


def test_a_secret_must_be_the_same_though_it_looks_the_same(gateway):
    shape = {"input_schema": schema(pin={}, n={}), "secret_arguments": ["pin"]}
    task = desk_task(gateway, REFUND | shape)
    gateway.reviewer.grant(task.hold(pin="sesame", n=1), n="any")
    assert is_held(task, pin="barley", n=2) and not is_held(task, pin="sesame", n=3)
    assert "sesame" not in str([gateway.reviewer.grants(), gateway.auditor.events(task=task.id)])


def test_a_granted_call_needs_no_preview(gateway, upstream):
    task = desk_task(gateway, read(), REFUND | {"preview": {"tool": "get", "watch": ["state"]}})
    upstream.on("/get", {"state": "paid"})
    seen = task.hold(n=1)
    eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    gateway.reviewer.grant(seen, n="any")
    assert outcome(task.result(seen)) == "ok"
    previews = len(upstream.sent_to("/get"))
    assert outcome(task.call("refund", n=2)) == "ok"
    assert len(upstream.sent_to("/get")) == previews


def test_reviewers_of_its_route_see_and_end_a_grant_and_others_do_not(gateway):
    task = desk_task(gateway, routes=[DESK | {"group": "desk"}])
    giver, colleague = (gateway.person("reviewer", groups=["desk"]) for _ in range(2))
    grant = giver.grant(task.hold(n=1), n="any")
    assert colleague.grants() == []
    assert grant in [each["id"] for each in colleague.grants(others=True)]
    assert grant not in [each["id"] for each in gateway.reviewer.grants(others=True)]
    problem(gateway.reviewer.delete(f"/grants/{grant}"), 404)
    assert ok(giver.get("/grants")) | {"results": []} == {
        "results": [],
        "next": None,
        "previous": None,
    }
    assert [colleague.delete(f"/grants/{grant}").status_code for _ in range(2)] == [204, 204]
    assert is_held(task, n=2)
    [ended] = gateway.auditor.events(task=task.id, kind="grant.ended")
    assert ended["actor"] == f"person:{colleague.name}"


def test_a_later_edit_of_the_approved_call_does_not_move_the_bounds(gateway, upstream):
    task = desk_task(gateway, read(), REFUND | {"preview": {"tool": "get", "watch": ["state"]}})
    upstream.on("/get", {"state": "paid"})
    seen = task.hold(to="alice", n=1)
    eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    upstream.on("/get", {"state": "refunded"})
    gateway.reviewer.grant(seen, n="any")
    eventually(gateway.reviewer.queue)
    gateway.person("reviewer").approve(seen, revision=2, arguments={"to": "bob"})
    assert is_held(task, to="bob", n=2) and not is_held(task, to="alice", n=3)


def test_the_form_caps_only_what_is_named_as_an_amount(gateway):
    held = desk_task(gateway).hold(to_account=55512345, amount=5, refundTotal="7.50")
    page = console(gateway.reviewer).get(
        f"/approvals/{held['results'][0]['call']}/grant?revision=1"
    )
    said = "with amount from 0 to 5; refundTotal from 0 to 7.50; the same to_account."
    assert said in page_text(page) and "The tool's risk is high." in page_text(page)
