"""Publishing says what a change does, warns, replays it, and keeps the diff for those who ask."""

import json
import re

import pytest
from django.db import transaction
from django.utils import timezone

from governance.models import Replay
from governance.replay import compare
from governance.replay.report import Report
from plumbing.mcp import stdio_allowlist
from registry.draft import read_draft
from registry.models import Dependency, Route, Rule, Tool, Upstream
from registry.policy.compiled import Policy
from registry.policy.diff import changes
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec, ToolSpec
from registry.publishing.policy_actions import review_draft
from registry.publishing.summary import summarise
from registry.versions import policy_in_force
from tests.support import clauses
from tests.support.admin_forms import errors_in, page_of, submit
from tests.support.browser import console, page_text
from tests.support.connecting import run
from tests.support.policies import NOWHERE, PAY, contract, limit, policy, read, risky, rule, write
from tests.support.policy_files import FILE
from tests.support.waiting import eventually

BIG = rule("big", "args.amount > 100", "require_approval", tools=["pay"], route="desk")
DESK = {"name": "desk", "group": "treasury"}
GRANTING = DESK | {"grants": {"max_calls": 9, "max_s": 3600}}


def compiled(document):
    return Policy(0, parse(PolicySpec, document))


def shop(*tools, **more):
    return policy(NOWHERE, *(tools or [PAY, risky()]), **{"routes": [DESK]} | more)


def told(before, after):
    sentences = summarise(compiled(before), compiled(after), changes(before, after))
    return [f"{sentence.effect}: {sentence.text}" for sentence in sentences]


def test_each_kind_of_change_is_told_with_its_direction(gateway):
    gateway.person("reviewer", groups=["treasury"])
    reads = [{"role": "*", "scopes": ["read:*"]}]
    many = [write(f"t{n:04}") for n in range(1000)]
    assert told(shop(permissions=reads), shop(PAY, risky(), *many, permissions=reads)) == [
        "Changes: 1,000 tools added, none callable by anybody: 1,000 of shop."
    ]
    assert told(shop(), shop(rules=[BIG], routes=[DESK | {"quorum": 2}]))[0] == (
        "Tightens: Calls to pay where amount is over 100 now need two people from treasury, which "
        'has one member (rule "big").'
    )
    lead = [*reads, {"role": "lead", "scopes": ["write:shop"]}]
    ruled, unrated = shop(rules=[BIG]), write(risk=None)
    del unrated["risk"]
    for before, after, said in [
        (shop(), shop(PAY, risky(risk="low")), "Loosens.*high to low. It now runs without a pers"),
        (shop(), shop(PAY, risky(risk="critical")), "Tightens.*must give a reason"),
        (shop(unrated), shop(unrated, upstream={"defaults": {"risk": "low"}}), "Loosens.*of put"),
        (shop(permissions=reads), shop(permissions=lead), "Loosens.*role lead.*a person: pay"),
        (shop(), shop(permissions=lead), "Tightens.*no longer call pay, refund, except.*lead"),
        (ruled, shop(), 'Loosens: The rule "big" is removed. Until now it held calls to pay'),
        (ruled, shop(rules=[BIG | {"shadow": True}]), "Loosens.*only records"),
        (ruled, shop(rules=[BIG | {"when": "args.amount > 900"}]), "Loosens.*over 900"),
        (ruled, shop(rules=[BIG | {"when": "args.amount > 9"}]), "Tightens.*over 9 "),
        (
            ruled,
            shop(rules=[BIG | {"when": "args.amount * 2 > 9"}]),
            r"May loosen.*`args.amount \*",
        ),
        (shop(), shop(routes=[{"name": "desk"}]), "Loosens.*any one reviewer.*from treasury"),
        (shop(), shop(routes=[GRANTING]), "Loosens.*up to 9 further calls within 1 hour, unseen"),
        (shop(routes=[GRANTING]), shop(), "Tightens.*only the call that they see"),
        (shop(), shop(upstream={"url": "https://b.example"}), "May loosen.*go to https://b.exam"),
        (shop(), shop(upstream={"auth": {"bearer": {"secret": "k"}}}), "May.*the credential k,"),
        (shop(), shop(budget={"calls": 80}), r"Loosens.*80 calls \(was 50\)"),
        (shop(budget={"hold_writes": True}), shop(), "Loosens.*no longer hold every write"),
        (shop(), shop(PAY, risky(mask_secrets=False)), "Loosens.*no longer have their secrets"),
        (shop() | {"governance": {"four_eyes": True}}, shop(), "Loosens.*a second person"),
        (shop(), shop(max_tools=5), "Changes.*`max_tools` is now 5. It was not set"),
        (shop(), shop(routes=[]), "Changes: 1 route removed: desk."),
    ]:
        assert re.match(said, told(before, after)[0]), told(before, after)


def test_a_rules_sentence_is_plain_and_claims_no_more_than_it_does(gateway):
    def built(*parts):
        tool = compiled(shop()).tools["pay"].spec
        return shop(rules=[BIG | {"when": clauses.built(clauses.argument(*parts), tool=tool)}])

    outside = built("to", "address outside", "example.com")
    [sentence] = told(shop(), outside)
    assert "where to has an address that is not at example.com now need" in sentence
    [forged] = outside["rules"]
    assert (
        "where `//"
        in told(shop(), shop(rules=[forged | {"when": f"{forged['when']} && false"}]))[0]
    )
    assert told(built("to", ">", "9"), built("to", ">", "5"))[0].startswith("Tightens")

    idle = rule("r", "size(args) > 1", "require_approval", tools=["refund"])
    [same], [routed] = (told(shop(), shop(rules=[r])) for r in (idle, idle | {"route": "desk"}))
    assert same.startswith("Changes") and routed.startswith("Tightens")
    assert same.endswith("Other calls to refund wait for a person too, because of its risk.")


def test_what_may_widen_access_now_or_later_is_marked_so(gateway):
    def ruled(*tools, **terms):
        return shop(*tools, rules=[rule("r", "true", "require_approval") | terms])

    def granting(*scopes, role="*"):
        return shop(permissions=[{"role": role, "scopes": list(scopes)}])

    def defaulting(**defaults):
        return shop(upstream={"defaults": defaults})

    other, pays = PAY | {"name": "pay2", "http": read("pay2")["http"]}, {"tools": ["pay*"]}
    renamed, toolless = PAY | {"name": "send"}, shop() | {"tools": []}
    by_name = {"when": 'tool.name == "pay"'}
    for before, after, said in [
        (ruled(), ruled(tools=["pay", "refund"]), "May loosen.*Tools added later may escape it"),
        (ruled(**pays), ruled(tools=["pay"]), r"May loosen.*later tools named pay\*.*may escape"),
        (ruled(), ruled(**pays), "Loosens.*no longer covers refund"),
        (ruled(tools=["pay"]), ruled(**pays), "Tightens"),
        (ruled(), ruled(route="desk"), "May loosen"),
        (granting("write:shop"), granting("*:*"), "May loosen.*tools added later"),
        (granting("read:a", role="lead"), granting("read:a", role="l*"), "May loosen"),
        (granting("*:*"), granting("write:shop"), "Changes"),
        (
            ruled(PAY, other, **pays),
            ruled(renamed, other, **pays),
            'May loosen: The rule "r" does not cover send, whose calls go where those to pay went',
        ),
        (ruled(PAY, **pays), ruled(PAY, renamed, **pays), 'May loosen.*"r" does not cover send'),
        (
            ruled(PAY, other, **pays),
            ruled(write("send"), other, **pays),
            'May loosen: The rule "r" does not cover send, which may replace pay',
        ),
        (ruled(PAY, **by_name), ruled(renamed, **by_name), 'May loosen.*"r" does not cover send'),
        (*(ruled(when=f"args.to == 1 || args.amount > {n}") for n in (9, 1)), "May loosen"),
        (shop(), shop(idle_close_s=60), "May loosen"),
        (shop(), defaulting(risk="low"), "May loosen: The defaults"),
        (defaulting(reads_private=True), shop(), "May loosen: The defaults"),
        (shop(), defaulting(risk="critical", timeout_s=9), "Changes: The defaults"),
        (shop(upstream={"calls_per_second": 1}), shop(), "Loosens.*`calls_per_second`"),
        (toolless | {"agents": []}, toolless, "May loosen: The new agent"),
    ]:
        sentences = told(before, after)
        assert any(re.match(said, sentence) for sentence in sentences), sentences
    assert "rule" not in "".join(told(ruled(PAY, **pays), ruled(PAY, other, risky(), **pays)))


def test_a_move_to_another_route_tells_of_its_escalation(gateway):
    slow = {"escalate_after_s": 80_000, "escalate_to": "interns"}
    fast = slow | {"escalate_after_s": 1}
    for old, new, said in [
        (slow, fast, "May loosen.*interns joining after 1 second.*after 80,000 seconds"),
        ({}, fast, "May loosen.*interns joining after 1 second"),
        ({}, {"grants": GRANTING["grants"]}, "Loosens"),
        ({}, {}, 'Changes.*take the route "next", instead of.*"desk"'),
    ]:
        routes = [DESK | old, DESK | new | {"name": "next"}]
        for using in (
            lambda name: {"tools": [risky(route=name)]},
            lambda name: {"rules": [BIG | {"route": name}]},
        ):
            [sentence] = told(*(shop(routes=routes) | using(name) for name in ("desk", "next")))
            assert re.match(said, sentence), sentence


def test_a_sentence_shows_what_differs_however_long_it_is(gateway):
    many = [f"blocked-number-{n}" for n in range(30)]
    for having in (
        lambda last: shop(rules=[rule("r", f"args.to in {[*many, last]} && !(args.amount < 0)")]),
        lambda last: shop(rules=[rule("r", f"args.to in {[*many, last]}")]),
        lambda last: shop(rules=[rule("r", f"args.to == '{'x' * 100}{last}'")]),
        lambda last: shop(upstream={"failure_when": f"result.code in {[*many, last]}"}),
        lambda last: shop(upstream={"defaults": {"secret_arguments": [*many, last]}}),
        lambda last: shop(read(secret_arguments=[*many, last])),
        lambda last: shop(agent={"roles": [*many, last]}),
        lambda last: shop(
            permissions=[{"role": "*", "scopes": [f"read:{name}" for name in (*many, last)]}]
        ),
    ):
        sentences = told(having("former"), having("latter"))
        assert any(re.search("latter.*former", sentence) for sentence in sentences), sentences
    bearer, header = (
        {"bearer": {"secret": "k"}},
        {"header": {"name": "X", "value": {"secret": "k"}}},
    )
    [sentence] = told(shop(upstream={"auth": bearer}), shop(upstream={"auth": header}))
    assert sentence.endswith("it still uses the credential k.")


def test_a_rule_that_draws_a_warning_is_not_said_to_tighten(gateway):
    gateway.publish(PAY)
    client = console(gateway.governor)
    Rule.objects.create(**rule("r", "args.amount > 5", tools=["pay"]))
    assert "Tightens Calls to pay" in page_text(client.get("/policy/"))
    Rule.objects.update(when="args.amount > 5 && args.amount < 1")
    assert "Changes Calls to pay" in page_text(client.get("/policy/"))


def test_the_page_tells_warns_replays_and_folds_the_diff(gateway):
    idle = rule("idle", "true", tools=["nothing.*"])
    gateway.task(PAY, rules=[idle]).call("pay", amount=500)
    route = Route.objects.create(name="desk", group="Nobody")
    Rule.objects.create(**BIG | {"route": route, "message": "<script>"})
    client = console(gateway.governor)
    page = client.get("/policy/")
    order = "amount is over 100 now need.*1 warning.*no active reviewer.*already stood.*nothing"
    assert re.search(f"{order}.*would have changed.*The diff: 2 changes", page_text(page))
    assert "require_approval" not in page.text
    replay, diff = (
        re.search(f'"(/{at}\\?[^"]+)', page.text)[1] for at in ("replay/", "policy/diff")
    )
    assert "message: &lt;script&gt;" in client.get(diff).text
    client.post(replay)
    eventually(lambda: "allow → hold" in page_text(client.get(replay)))

    Route.objects.update(quorum=2)
    client.post("/replay/")
    assert Replay.objects.filter(subject__startswith="draft").count() == 1
    for stale in (client.get(diff), client.post(replay)):
        assert "has changed since" in stale.text
    client.post("/policy/publish", data={"reviewed": review_draft().digest})
    version = f"/versions/{policy_in_force().version}/"
    assert "Route desk; rule big" in page_text(client.get("/versions/"))
    assert "two people from Nobody" in page_text(client.get(version))
    assert "quorum: 2" in client.get(f"{version}diff", params={"q": "DESK"}).text


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [("/connect-agent/", "/connect-agent/"), ("//example.com/", "/policy/"), ("lint", "/policy/")],
)
def test_publishing_goes_on_only_to_a_page_of_the_console(gateway, wanted, reached):
    gateway.publish(read())
    Tool.objects.update(summary="Edited.")
    with console(gateway.governor) as client:
        form = {"reviewed": review_draft().digest}
        done = client.post("/policy/publish", params={"next": wanted}, data=form)
    assert done.headers["location"] == reached and review_draft().changes == []


def test_the_commands_that_publish_warn_as_the_page_does(gateway):
    gateway.publish(read())
    file = json.dumps(shop(PAY, rules=[BIG], routes=[DESK | {"group": "Nobody"}]))
    warning = 'Warning: route desk: The group "Nobody" has no active reviewer.'
    for command in (["apply", "-", "--dry-run"], ["apply", "-"], ["publish"]):
        done = run(*command, stdin=file)
        assert done.exit_code == 0 and warning in done.stderr and "Warning" not in done.stdout


def test_apply_keeps_an_odd_character_and_warns_of_it(gateway):
    done = run("apply", "-", "--prune", stdin=FILE.replace('"1.10"', "\u201cGold\u201d"))
    assert done.exit_code == 0 and "line 11, column 82: This is a curly quote" in done.stderr
    assert "\u201cGold\u201d" in run("export").stdout


def test_the_allow_list_is_read_again_for_each_check(gateway):
    command, refusal = ["no-such-server"], "has not listed this command"
    document = {"upstreams": [{"name": "local", "kind": "mcp", "command": command}]}
    entry = stdio_allowlist.entry_path(command)
    entry.parent.mkdir(exist_ok=True)
    gateway.apply({"version": 1})
    Upstream.objects.create(**document["upstreams"][0])
    with console(gateway.governor) as client:
        assert refusal in client.get("/policy/").text
        entry.write_text("{}")
        try:
            assert refusal not in client.get("/policy/").text
        finally:
            entry.unlink()
        version = policy_in_force().version
        client.post("/policy/publish", data={"reviewed": review_draft().digest})
        assert policy_in_force().version == version
    with console(gateway.person("admin")) as client:
        assert refusal in errors_in(submit(client, page_of(Upstream.objects.get())))["command"]
    said = run("apply", "-", stdin=json.dumps(document | {"rules": [rule("r", "1 +")]})).stderr
    assert re.search(rf"line 1.*upstreams\[0\].command: The operator {refusal}", said)
    assert "rules[0].when" in said


def test_a_replay_counts_a_change_in_who_must_approve(gateway):
    since = timezone.now()
    gateway.task(PAY, rules=[BIG], routes=[DESK]).turn(
        {"tool": "pay", "arguments": {"amount": 500}}, wait=0
    )

    def replayed(*tools, **more):
        report, draft = Report(timezone.now()), compiled(shop(*tools, **{"rules": [BIG]} | more))
        for comparison in compare(policy_in_force(), draft, since, timezone.now()):
            report.add(comparison)
        return report.summary()

    assert replayed(rules=[BIG | {"name": "renamed", "message": "Other words."}])["changed"] == 0
    [group] = replayed(routes=[DESK | {"group": "legal", "quorum": 2}])["groups"]
    assert re.search("need two people from legal.*instead of one person from trea", group["reason"])
    assert replayed(routes=[DESK | {"expires_s": 600}])["rerouted"] == 1
    assert "with a written reason" in json.dumps(replayed(PAY | {"risk": "critical"}))


def test_a_reading_of_the_draft_is_never_stale_or_shared(gateway):
    needy = write(route="desk", **contract(depends_on=[{"tool": "get"}]))
    gateway.publish(read(), needy, routes=[DESK])
    read_draft().tools[0].input_schema["type"] = "tampered"
    assert review_draft().changes == []
    for rows, values in [
        (Tool.objects.filter(name="get"), {"name": "fetch"}),
        (Route.objects, {"name": "counter"}),
        (Upstream.objects, {"name": "store"}),
        (Upstream.objects, {"kind": "webhook"}),
        (Dependency.objects, {"required_fields": ["id"]}),
    ]:
        with transaction.atomic():
            rows.update(**values)
            assert read_draft().tools == [parse(ToolSpec, t.document()) for t in Tool.objects.all()]
            assert "change tool put" in map(str, review_draft().changes)
            transaction.set_rollback(True)
        assert review_draft().changes == []


def test_a_change_to_a_rule_of_several_clauses_is_told_in_full_and_judged(gateway):
    def ruled(*parts, effect="deny", **how):
        when = clauses.built(*parts, tool=compiled(shop()).tools["pay"].spec, **how)
        return shop(rules=[rule("r", when, effect, tools=["pay"])])

    over_5, over_9 = (clauses.argument("amount", ">", most) for most in "59")
    role = clauses.fact("user.role", "in", ", ".join(f"role-{n}" for n in range(50)))
    [added] = told(shop(), ruled(role, over_5))
    assert "role-49 and amount is more than 5 are now denied" in added
    either, held = {"needs_all": False}, {"effect": "require_approval"}
    for before, after, label in [
        (ruled(over_5, role), ruled(over_9, role), "Loosens"),
        (ruled(over_9, role, **held), ruled(over_5, role, **held), "Tightens"),
        (ruled(over_5), ruled(over_5, role), "Loosens"),
        (ruled(over_5, role), ruled(role), "Tightens"),
        (ruled(over_5), ruled(over_5, role, **either), "Tightens"),
        (ruled(over_5, **held), ruled(over_5, role, **either, **held), "May loosen"),
        (ruled(over_5, role, **either), ruled(role), "Loosens"),
        (ruled(over_5, role, **either), ruled(over_5, role), "Loosens"),
        (ruled(over_5, role), ruled(over_5, role, **either), "Tightens"),
        (ruled(over_5, role), ruled(role, over_5), "Changes"),
        (ruled(over_5, role), ruled(over_5, clauses.NOT_A_READ), "May loosen"),
    ]:
        assert told(before, after)[0].startswith(label), told(before, after)


def test_every_change_to_a_limit_is_told_and_judged(gateway):
    def limited(**terms):
        routes = [DESK, DESK | {"name": "pair", "quorum": 2}]
        first = limit("l", 300, tools=["pay"], sum="args.amount")
        return shop(limits=[first | terms], routes=routes)

    plain, held = limited(), {"effect": "require_approval", "route": "desk"}
    none = plain | {"limits": []}
    for before, after, said in [
        (none, plain, "Tightens: .*at most 300, in any hour. .*are denied. It counts from now"),
        (
            plain,
            none,
            'Loosens: The limit "l" is removed. Until now: the sum of amount in calls to pay',
        ),
        (plain, limited(max=400), "Loosens: .*most 400.*Until now: .*most 300.*totals are kept"),
        (plain, limited(max=200), "Tightens"),
        (plain, limited(window_s=60), "Loosens: .*any minute"),
        (plain, limited(window_s=7200), "Tightens: .*any 2 hours"),
        (plain, limited(max=200, window_s=60), "Loosens"),
        (plain, limited(tools=["refund"]), "Loosens: .*no longer covers pay"),
        (plain, limited(tools=["pay", "refund"]), "Tightens"),
        (plain, limited(**held), "Loosens: .*need one person from treasury.*they were denied"),
        (limited(**held), plain, "Tightens: .*are denied. Until now they needed one person"),
        (limited(**held), limited(**held | {"route": "pair"}), "Tightens: .*two people"),
        (limited(**held | {"route": "pair"}), limited(**held), "Loosens"),
        (plain, limited(per="user.id"), "May loosen: .*each user.*start again from zero"),
        (plain, limited(sum="", max=5), "May loosen: .*at most 5 calls.*start again from zero"),
        (plain, limited(message="No."), "Changes: .*another message"),
    ]:
        [sentence] = told(before, after)
        assert re.match(said, sentence), sentence
