"""One search answers a question about calls, through the API and in the console."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import httpx2
import pytest
from playwright.sync_api import expect

from governance.erasure import erase
from tests.support.browser import console, page_text
from tests.support.clients import call, ok, problem
from tests.support.gateway import ACTOR
from tests.support.policies import DESK, contract, read, risky, rule, write
from tests.support.upstream import HANG_UP


@pytest.fixture
def shop(gateway, upstream):
    """Make a day's calls for a user of their own, and return a search among them."""
    refund = write("billing.refund", summary="Refund {amount} on order {order_id}")
    rules = [
        rule("big", "args.amount > 100", "require_approval", tools=["billing.*"], route="desk"),
        rule("huge", "args.amount > 9000", tools=["billing.*"]),
        rule("watch", "true", tools=["createRefund"], shadow=True),
    ]
    schema = {"type": "object", "properties": {"amount": {}, "order_id": {}, "note": {}}}
    tools = [refund | {"input_schema": schema}, read("orders.get"), write("createRefund")]
    gateway.publish(*tools, rules=rules, routes=[DESK])
    upstream.on("/orders.get", {"run_ms": 1042.7, "text": "first\nsecond"})
    rita, user = gateway.reviewer, f"customer of {gateway.reviewer.name}"
    task, made = gateway.bot.open(user={"id": user}), {}

    def held(name, **arguments):
        turn = task.hold("billing.refund", **arguments)
        made[name] = turn["results"][0]["call"]
        return turn

    made["read"] = task.call("orders.get", order_id="ORD1042")["call"]
    made["other read"] = task.call("orders.get", order_id=7, at="東京都 Café 17 Mill Road")["call"]
    made["small"] = task.call("billing.refund", order_id="8", amount=20)["call"]
    made["denied"] = task.call("billing.refund", order_id="9", amount=9001)["call"]
    made["nested"] = task.call("createRefund", lines=[{"price": "0.10"}, {"price": "250.00"}])[
        "call"
    ]
    rita.reject(held("rejected", order_id="10", amount=300), comment="Suspicious.")
    rita.approve(edited := held("edited", order_id="11", amount=500), arguments={"amount": 150})
    rita.grant(seen := held("approved", order_id="1042", amount=240), order_id="any")
    task.look(edited), task.look(seen)
    made["granted"] = task.call("billing.refund", order_id="12", amount=240)["call"]
    held("waiting", order_id="13", amount=101, note="x")
    names = {call_id: name for name, call_id in made.items()}

    def found(q):
        return [names[row["call"]] for row in gateway.auditor.calls(f'user:"{user}" {q}')]

    found.made, found.filter = made, f'user:"{user}"'
    return found


def test_each_kind_of_search_finds_its_calls(gateway, shop):
    rita = gateway.reviewer.name
    refunds = ["small", "denied", "rejected", "edited", "approved", "granted", "waiting"]
    for q, names in {
        "": list(shop.made),
        "1042": ["read", "approved"],
        "what happened to order 1042, and who approved it?": ["read", "approved"],
        "refunds over 200 last week": ["denied", "nested", "rejected", "approved", "granted"],
        f"tool:refund args.amount>200 approver:{rita}": ["approved", "granted"],
        "tool:billing.refund": refunds,
        'tool:"refund"': [],
        "tool:ord*": ["read", "other read"],
        "args.amount >= 240 amount<=300": ["rejected", "approved", "granted"],
        "args.amount>1,000": ["denied"],
        "args.lines.price<1": ["nested"],
        "args.lines[].price=0.1": ["nested"],
        "args.order_id=7": ["other read"],
        "args.order_id:1042": ["approved"],
        "args.order_id!=7 tool:orders": ["read"],
        "args.note": ["waiting"],
        "-args.amount>100 -tool:orders": ["small", "nested"],
        '"mill road" CAFÉ 東京': ["other read"],
        '"road mill"': [],
        "susp*": ["rejected"],
        "second 1042.70": ["read", "other read"],
        "500": ["edited"],
        "outcome:rejected,refused": ["denied", "rejected"],
        "outcome:POLICY_DENIED": ["denied"],
        "outcome:held": ["waiting"],
        "-outcome:succeeded,held": ["denied", "rejected"],
        "outcome:ok was:held": ["edited", "approved", "granted"],
        "was:granted": ["granted"],
        "was:edited": ["edited"],
        f"reviewer:{rita} -approver:*": ["rejected"],
        "rule:huge": ["denied"],
        "rule:watch": ["nested"],
        "rule:big agent:bot by:decision today": ["rejected", "edited", "approved", "granted"],
        shop.made["small"]: ["small"],
        "args.order_id=1042,9": ["denied", "approved"],
        "args.order_id=ord*": ["read"],
        "args.amount=9,001": ["denied"],
        f"refunds approved by {rita}": ["edited", "approved", "granted"],
        f"what did {rita} reject since yesterday?": ["rejected"],
        "granted or edited": ["edited", "granted"],
        '"granted"': [],
        "pending low-risk calls this year": ["waiting"],
        "refunds > $9,000": ["denied"],
        "refunds between 100 and 150": ["edited", "waiting"],
        "1042 or 9001 or suspicious": ["read", "denied", "rejected", "approved"],
        "status:refused": ["denied"],
        f"in {datetime.now(UTC):%B} args.note": ["waiting"],
        "in May 2001": [],
        "yesterday": [],
        "at lea\u017ft 5 th\u0130s week": [],
    }.items():
        assert shop(q) == names, q


def test_a_row_says_what_was_sent_and_who_approved(gateway, shop):
    [row] = gateway.auditor.calls(f"call:{shop.made['edited']}")
    assert row["arguments"] == {"order_id": "11", "amount": 150}
    assert (row["summary"], row["outcome"]) == ("Refund 150 on order 11", "succeeded")
    assert (row["approvers"], row["rules"]) == ([gateway.reviewer.name], ["big"])


@pytest.mark.parametrize(
    ("q", "said"),
    [
        ("toool:x", 'Did you mean "tool"?'),
        ("tool: x", "no space after the colon"),
        ("outcome:suceeded", 'Did you mean "succeeded"?'),
        ("args.amount>lots", "takes a number"),
        ("args.amount>", "Give a value"),
        ('"open', "not closed"),
        ("since:tomorrow", "such as 2027-01-31"),
        ("since:0001-01-01", "from 1971 on"),
        ("today yesterday", "No time is in all"),
        ("today or yesterday", "only between two words or filters"),
        ("???", "no letter or digit"),
        ("x" * 1001, "1000 characters"),
    ],
)
def test_a_search_that_cannot_be_read_says_why(gateway, q, said):
    assert said in problem(gateway.auditor.get("/audit/calls", q=q), 400)


def test_what_looks_like_syntax_is_searched_as_text(gateway):
    task = gateway.task(write())
    odd = "it's a\\b & !c:* %s {x} https://example.com/a?b=1"
    made = task.call("put", **{odd: odd, "n" * 3000: "v" * 3000})["call"]
    quoted = json.dumps(odd)
    for q in (quoted, f"args.{quoted}={quoted}", "https://example.com/a?b=1"):
        found = [row["call"] for row in gateway.auditor.calls(f"task:{task.id} {q}")]
        assert found == [made], q


def test_items_are_calls_with_their_batchs_approvers_and_a_resend_is_none(gateway, upstream):
    tools = [risky(**contract(batch={}), route="two"), write()]
    task = gateway.task(*tools, routes=[{"name": "two", "quorum": 2}])
    held, other = task.hold("refund_batch", items=[{"n": 1}, {"n": 2}]), gateway.person("reviewer")
    gateway.reviewer.approve(held, drop=[1])
    assert [row["approvers"] for row in gateway.auditor.calls(f"task:{task.id}")] == [[], []]
    other.approve(held, revision=2)
    task.look(held)
    upstream.on("/put", HANG_UP)
    lost = task.call("put")["call"]
    assert task.call("put")["flags"] == ["replayed"]
    ok(other.post(f"/outcomes/{lost}/settlement", {"effect": "done", "note": "Seen."}))
    rows = gateway.auditor.calls(f"task:{task.id}")
    assert [(row["outcome"], row["approvers"], row["rejected_by"]) for row in rows] == [
        ("succeeded", [gateway.reviewer.name, other.name], ""),
        ("rejected", [], gateway.reviewer.name),
        ("succeeded", [], ""),
    ]


def test_pages_follow_one_another_and_each_has_the_count(gateway):
    task = gateway.task(budget={"max_refusals": 300})
    made = [result["call"] for result in task.turn(*[call("nothing")] * 230)["results"]]
    page, seen = {"next": f"?q=task:{task.id}"}, []
    while page["next"]:
        page = ok(gateway.auditor.get("/audit/calls", **httpx2.URL(page["next"]).params))
        assert (page["count"], page["count_is_exact"], page["is_complete"]) == (230, True, True)
        seen += [row["call"] for row in page["results"]]
    assert seen == made[::-1]
    assert "cursor" in problem(gateway.auditor.get("/audit/calls", cursor="x"), 400)


def test_an_auditor_goes_from_an_order_to_its_story(gateway, browser, shop):
    page = browser.open("/audit/", gateway.auditor)
    page.get_by_label("Search calls").fill("1042 approver:")
    option = f"1042 approver:{gateway.reviewer.name}"
    page.get_by_label("Search calls").fill(option[:-1])
    expect(page.locator(f'#suggestions option[value="{option}"]')).to_be_attached()
    page.get_by_label("Search calls").fill(f"{shop.filter} 1042")
    page.keyboard.press("Enter")
    expect(page.locator("#count")).to_contain_text("2 calls")
    page.get_by_role("link", name="Last 7 days").click()
    page.get_by_role("link", name="billing.refund 1").click()
    expect(page.get_by_role("row").last).to_contain_text(gateway.reviewer.name)
    page.get_by_role("link", name="Refund 240 on order 1042").click()
    story = page.locator("#story")
    expect(story).to_contain_text("asked for billing.refund: Refund 240 on order 1042. It was held")
    expect(story).to_contain_text(f"{gateway.reviewer.name} approved it after")
    page.goto(f"/audit/calls/{shop.made['edited']}")
    expect(story).to_contain_text('Refund 500 on order 11. It was held because the rule "big"')
    expect(story).to_contain_text(f"{gateway.reviewer.name} changed amount from 500 to 150")
    page.goto("/audit/?q=refund args.ammount>200")
    expect(page.locator("#found")).to_contain_text("None in the whole log has ammount > 200.")
    page.goto(f"/audit/calls/{shop.made['granted']}")
    expect(story).to_contain_text(f"a grant from {gateway.reviewer.name} let it through, and it")
    expect(page.locator("#timeline")).to_contain_text("with any order_id; the same amount")


@pytest.mark.parametrize("zone", ["Australia/Sydney", "Pacific/Pago_Pago", "Pacific/Kiritimati"])
def test_a_day_is_the_readers_whole_day_and_the_zone_is_named(gateway, browser, zone):
    task = gateway.task(read())
    task.call("get")
    [row] = gateway.auditor.calls(f"task:{task.id}")
    made = datetime.fromisoformat(row["time"]).astimezone(ZoneInfo(zone))
    for day, calls, events in [(made, "1 call", "4 events"), (made - timedelta(1), "0 calls", "")]:
        q = f"task:{task.id} since:{day:%F} until:{day:%F}"
        page = browser.open(f"/audit/?q={q}", gateway.auditor, timezone_id=zone)
        expect(page.locator("#content")).to_contain_text(f"Times are in {zone}.")
        expect(page.locator("#count")).to_contain_text(calls)
        assert len(gateway.auditor.calls(q, zone=zone)) == int(calls[0])
        page.goto(f"/audit/events?task={task.id}&since={day:%F}&until={day:%F}")
        expect(page.locator("#found")).to_contain_text(f"{made:%H:%M}" if events else "No event")
    today = row["time"][:10]
    assert len(gateway.auditor.events(task=task.id, since=today, until=today)) == 4
    assert gateway.auditor.events(task=task.id, until=today) == []


def test_the_csv_has_arguments_as_inert_columns(gateway):
    task = gateway.task(write())
    task.call("put", amount=-5, to={"name": "=1+1"}, **{"@odd": [1]})
    task.call("put", amount=0)
    client = console(gateway.auditor)
    sheet = client.post(f"/audit/calls.csv?q=task:{task.id}").content.decode("utf-8-sig")
    second, first = csv.DictReader(io.StringIO(sheet))
    columns = ("tool", "args.amount", "args.to.name", 'args."@odd"', "other_arguments")
    assert [first[name] for name in columns] == ["put", "-5", "'=1+1", "[1]", ""]
    assert [second[name] for name in columns] == ["put", "0", "", "", ""]
    lines = client.post(f"/audit/calls.jsonl?q=task:{task.id}").text.splitlines()
    assert [json.loads(line) for line in lines[::-1]] == gateway.auditor.calls(f"task:{task.id}")
    assert gateway.auditor.events(kind="log.exported")[-1]["detail"]["of"] == "calls"


def test_governance_sees_how_often_a_rule_matched_and_only_those_calls(gateway, browser, shop):
    governor = gateway.governor
    count = ok(governor.get("/audit/calls", q="rule:big"))["count"]
    page = browser.open("/admin/registry/rule/", governor)
    page.get_by_role("row", name="big").get_by_role("link", name=f"{count} calls").click()
    expect(page.locator("#count")).to_contain_text(f"{count} calls")
    page.get_by_role("link", name="Refund 101 on order 13").first.click()
    expect(page.locator("#story")).to_contain_text("still waits for a reviewer")
    client = console(governor)
    assert client.get(f"/audit/calls/{shop.made['small']}").status_code == 403
    for q, found in [
        ("", "7 calls"),
        ("rule:huge or tool:orders", "1 call"),
        ("-rule:big", "2 calls"),
        ("-rule:*", "0 calls"),
    ]:
        assert found in page_text(client.get("/matches/", params={"q": f"{shop.filter} {q}"}))
        assert "Add rule:NAME" in problem(governor.get("/audit/calls", q=q), 403)
    assert client.get("/matches/?q=or tool:orders").status_code == 400
    assert "orders.get" not in client.get("/matches/suggestions?q=tool:orders").text


def test_each_voter_keeps_their_own_part_also_after_an_erasure(gateway):
    gateway.publish(risky(route="two"), routes=[{"name": "two", "quorum": 2}])
    rita, bob = gateway.reviewer, gateway.person("reviewer")
    task = gateway.bot.open(user={"id": f"leaver of {rita.name}"})
    approved, rejected = task.hold(n=1), task.hold(n=2)
    for person, held in [(rita, approved), (bob, approved), (rita, rejected)]:
        person.approve(held)
    bob.reject(rejected)
    task.look(approved)
    erase(f"leaver of {rita.name}", actor=ACTOR)
    assert [len(gateway.auditor.calls(f"rejected by {p.name}")) for p in (rita, bob)] == [0, 1]
    rows = gateway.auditor.calls(f"task:{task.id}")
    assert [row["approvers"] for row in rows] == [[rita.name, bob.name], []]
