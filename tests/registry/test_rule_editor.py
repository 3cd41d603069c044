"""The rule editor builds a condition from its fields, and warns of one that may not work."""

import json
from pathlib import Path

import pytest
from django.urls import reverse

from registry.admin.starting_points import RULES
from registry.models import Route, Rule, Tool
from registry.policy.files import policy_file, to_yaml
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.admin_forms import errors_in, fields_in, page_of, save, submit
from tests.support.browser import console, page_text
from tests.support.clients import call, outcomes
from tests.support.gateway import ACTOR
from tests.support.orders import order_tools
from tests.support.policies import PAY, read, rule, schema, write

ADD = "/admin/registry/rule/add/"
ON_PAY = {"name": "r", "tools": "pay", "effect": "deny"}
ORDER = read("order", output_schema=schema(["total"], total="number", buyer=schema(tier="string")))
REFUND = PAY | {"name": "refund", "preview": {"tool": "order", "watch": ["state?", "lines.0.n"]}}


def rows(*conditions):
    """Return what a browser sends for these rows of the builder."""
    return {
        f"conditions-{number}-{part}": value
        for number, row in enumerate(conditions)
        for part, value in ({"subject": "args"} | row).items()
    }


def row(names, operator, value, **more):
    return {"names": names, "operator": operator, "value": value, **more}


def assert_shows(form, entered):
    shown = fields_in(form)
    for name, value in entered.items():
        values = value if isinstance(value, list) else [value]
        assert list(filter(None, shown.get(name, []))) == values, name


OVER_5 = row("amount", ">", "5")
NIGHTS = {"subject": "now", "operator": "inside", "zone": "Europe/Berlin"}
NIGHTS |= {"days": ["Fri", "Sat"], "start": "22:30", "end": "06:00"}
ABOVE_REMAINDER = row("amount", ">", "total", against="target", minus="refunded")


def test_a_rule_on_domains_is_enforced_and_reads_back_as_it_was_entered(gateway):
    gateway.publish(PAY)
    page = console(gateway.governor)
    entered = rows(row("to", "address outside", "example.com"))
    assert submit(page, ADD, **ON_PAY, **entered).status_code == 302
    policy_actions.publish(actor=ACTOR)
    to = ["A@EXAMPLE.COM", "a@notexample.com", "a@evil.org, b@example.com"]
    turn = gateway.bot.open().turn(*(call("pay", amount=1, to=each) for each in to))
    assert outcomes(turn)[1:] == ["POLICY_DENIED"] * 2
    assert outcomes(gateway.bot.open().turn(call("pay", amount=1, to=to[0]))) == ["ok"]

    saved = Rule.objects.get()
    assert_shows(page.get(page_of(saved)), entered)
    listed = page_text(page.get("/admin/registry/rule/"))
    assert "to has an address that is not at example.com" in listed
    save(page, saved, **rows(row("amount", ">", "200")))
    assert saved.when == 'args["amount"] > 200'
    save(page, saved, **rows(row("to", "==", "a", or_omitted="on")))
    assert saved.when == '!("to" in args) || args["to"] == "a"'
    assert "conditions-0-or_omitted" in fields_in(page.get(page_of(saved)))


def test_no_rule_matches_every_call_unless_somebody_chose_that(gateway):
    gateway.publish(PAY)
    page = console(gateway.governor)
    missing = errors_in(submit(page, ADD, name="r"))
    in_row = {f"conditions-0-{part}" for part in ("names", "operator", "value")}
    assert set(missing) == {"tools", "conditions", "effect", *in_row}
    assert "conditions" in errors_in(page.post(ADD, data=ON_PAY | {"applies": "all"}))
    assert list(errors_in(submit(page, ADD, **ON_PAY, applies="written"))) == ["when"]
    assert not Rule.objects.exists()
    submit(page, ADD, **ON_PAY, applies="always", when="left over")
    assert Rule.objects.values_list("tools", "when").get() == (["pay"], "true")


def test_the_editor_places_errors_and_warns(gateway):
    gateway.publish(PAY)
    page = console(gateway.governor)
    for given, field, cause in [
        (rows(row("amount", "==", "lots")), "conditions-0-value", "amount is not text"),
        (rows(row("amuont", "==", "1")), "conditions-0-names", 'Did you mean "amount"?'),
        (rows(OVER_5, NIGHTS | {"zone": "Berlin"}), "conditions-1-zone", '"Europe/Berlin"?'),
        (rows(OVER_5, NIGHTS | {"end": "25:00"}), "conditions-1-end", "valid time"),
        (rows(OVER_5, NIGHTS | {"days": []}), "conditions-1-days", "required"),
        (rows(row("to", "==", "a\0")), "conditions-0-value", "Null characters"),
        (rows(*[row("to", "address inside", "a.org")] * 9), "conditions", "4000"),
        (rows(*[OVER_5] * 21), "conditions", "1 to 20"),
        (rows(ABOVE_REMAINDER), "conditions", "pay has no preview"),
        (rows(OVER_5) | {"tools": "pai"}, "tools", 'Did you mean "pay"?'),
        ({"applies": "written", "when": "target.vip"}, "when", "pay has no preview"),
        ({"applies": "written", "when": "args.amount >"}, "when", "Line 1, column 14"),
        ({"applies": "written", "when": "1 + 1"}, "when", "true or false"),
    ]:
        refused = submit(page, ADD, **ON_PAY | given)
        assert cause in errors_in(refused)[field]
        assert_shows(refused, given)
    submit(page, ADD, **ON_PAY, applies="written", when="args.to == 'x' && args.amuont > 1")
    warnings = page_text(page.get("/admin/registry/rule/"))
    assert 'pay may omit "to"' in warnings and "has(args.amuont)" not in warnings
    assert 'an argument "amuont", so calls are denied. Did you mean "amount"?' in warnings


def test_several_conditions_reopen_after_export_and_apply(gateway):
    gateway.publish(ORDER, REFUND)
    page = console(gateway.governor)
    entered = {"applies": "any"} | rows(
        ABOVE_REMAINDER,
        NIGHTS,
        row("buyer.tier", "in", "vip, <b>gold</b>", subject="target"),
        {"subject": "tool.operation", "operator": "changes"},
        {"subject": "user.role", "operator": "!=", "value": "lead"},
        {"subject": "target", "names": "owner", "operator": "!=", "against": "user.id"},
    )
    # What is left in a part that is hidden does not count.
    hidden = {"conditions-1-names": "x", "conditions-4-against": "args", "conditions-4-end": "x"}
    assert submit(page, ADD, **ON_PAY | {"tools": "refund"} | entered | hidden).status_code == 302
    policy_actions.publish(actor=ACTOR)
    exported = to_yaml(policy_in_force().spec)
    gateway.publish(ORDER, REFUND)
    with policy_file(exported.encode()) as spec:
        policy_actions.apply(spec, actor=ACTOR)

    saved = Rule.objects.get()
    assert_shows(page.get(page_of(saved)), entered)
    listed = page.get("/admin/registry/rule/")
    assert "<b>gold" not in listed.text
    assert (
        "Calls to refund where amount is more than the target's total minus the target's refunded "
        "or the time in Europe/Berlin is within Fri, Sat, 22:30 to 06:00 the next day or "
    ) in page_text(listed)


def test_saving_a_rule_untouched_keeps_its_condition(gateway):
    stored = json.loads((Path(__file__).parent / "policy/stored_conditions.json").read_text())
    # These are for other arguments than the tool has now, so none could be built again.
    gateway.publish(write(), rules=[rule(f"r{n}", when) for n, when in enumerate(stored)])
    page = console(gateway.governor)
    for saved in Rule.objects.all():
        assert fields_in(page.get(page_of(saved)))["applies"] == ["all"]
        save(page, saved, message="Another.")
    assert set(Rule.objects.values_list("when", flat=True)) == set(stored)


def test_people_who_are_named_on_the_page_get_a_route(gateway):
    gateway.publish(PAY, routes=[{"name": "two people from legal", "quorum": 1}])
    page = console(gateway.governor)

    def add(name, **more):
        given = {"name": name, "tools": "pay", "group": "finance", **rows(OVER_5), **more}
        return submit(page, f"{ADD}?start=two-people", **given)

    assert list(errors_in(add("a", quorum="21"))) == ["quorum"]
    assert list(errors_in(add("a", group="<b>"))) == ["group"]
    assert "conditions" in errors_in(add("a", **rows(row("amount", ">", "x"))))
    add("denied", effect="deny")
    assert Route.objects.count() == 1
    for name, group in [("a", "finance"), ("b", "finance"), ("c", "legal")]:
        add(name, group=group)
    assert list(Rule.objects.values_list("route__name", "route__quorum", "route__group")) == [
        *[("two people from finance", 2, "finance")] * 2,
        ("two people from legal 2", 2, "legal"),
        (None, None, None),
    ]


def test_the_form_says_what_it_would_do_and_which_tools_lack_a_preview(gateway):
    gateway.publish(ORDER, REFUND, PAY)
    page = console(gateway.governor)

    def live(**given):
        return page.post("/admin/registry/rule/sentence/", data=fields_in(page.get(ADD)) | given)

    assert "what it does. Tools: This field is required." in page_text(live())
    assert page_text(live(tools="pay", **rows(OVER_5))).endswith("amount is more than 5 ...")
    people = {"effect": "require_approval", "decided_by": "people", "quorum": "2", "group": "x"}
    assert page_text(live(tools="refund", **people, **rows(ABOVE_REMAINDER))).endswith(
        "minus the target's refunded need two people from x."
    )
    link = f"{page_of(Tool.objects.get(name='pay'))}?tab=preview-and-summary"
    assert link in live(tools="p*", **rows({"subject": "target"})).text
    assert 'aria-controls="panel-preview-and-summary" aria-selected="true"' in page.get(link).text
    assert not Rule.objects.exists() and not Route.objects.exists()
    submit(page, ADD, **ON_PAY | {"tools": ["p*", "refund"]}, **rows(ABOVE_REMAINDER))
    assert "With no preview, pay has no target" in page_text(page.get("/admin/registry/rule/"))


def test_fields_and_values_are_suggested(gateway):
    nested = write(input_schema=schema(note=schema(kind={"enum": ["a", "b"]})))
    gateway.publish(ORDER, REFUND, nested, agent={"roles": ["lead", "x*"]})
    page = console(gateway.governor)

    def offered(field, **asked):
        answer = page.post(f"/admin/registry/rule/suggestions/{field}/", data=asked).json()
        return [option["value"] for option in answer["options"]]

    of_target = ["state", "lines.0.n", "total", "buyer", "buyer.tier"]
    assert offered("names", subject="target", tools="*") == of_target
    assert offered("value", subject="args", against="target", tools="refund") == of_target
    assert offered("names", subject="args", tools="put") == ["note", "note.kind"]
    assert offered("value", subject="args", names="note.kind", tools="put") == ["a", "b"]
    assert offered("value", subject="user.role") == ["lead"]
    assert offered("zone", typed="new york")[0] == "America/New_York"


@pytest.mark.parametrize("start", [*RULES, "unknown"])
def test_a_starting_point_cannot_be_saved_until_its_blanks_are_filled(gateway, start):
    gateway.publish(PAY)
    assert "conditions" in errors_in(submit(console(gateway.governor), f"{ADD}?start={start}"))


def test_a_rule_on_a_word_ignores_letter_case_and_says_so(gateway):
    gateway.publish(write("mail", input_schema=schema(subject="string", body="string")))
    page = console(gateway.governor)
    entered = rows(row(["subject", "body"], "contains", "password"))
    submit(page, ADD, **ON_PAY | {"tools": "mail"}, **entered)
    policy_actions.publish(actor=ACTOR)
    for body, expected in [("Hi", "ok"), ("Your Password is x", "POLICY_DENIED")]:
        assert outcomes(gateway.bot.open().turn(call("mail", body=body))) == [expected]
    assert_shows(page.get(page_of(saved := Rule.objects.get())), entered)
    listed = page_text(page.get("/admin/registry/rule/"))
    assert "subject or body contains password in any letter case" in listed
    save(page, saved, **rows(row("body", "contains", "*password*")))
    assert "* is no wildcard" in page_text(page.get(reverse("review")))


@pytest.mark.parametrize("name", ["rows.0.owner", "rows[0].owner"])
def test_a_rule_reads_the_target_through_a_list(gateway, upstream, name):
    found = [[{"owner": "ann"}], {"0": {"owner": "ann"}}, [{"owner": "bob"}], []]
    upstream.on("/get", lambda request: {"rows": found[request.json["id"]]})
    gateway.publish(*order_tools())
    page = console(gateway.governor)
    entered = row(name, "!=", "ann", subject="target")
    submit(page, ADD, **ON_PAY | {"tools": "refund"}, **rows(entered))
    policy_actions.publish(actor=ACTOR)
    turns = (gateway.bot.open().turn(call("refund", order=n, amount=1)) for n in range(4))
    assert [outcomes(turn)[0] for turn in turns] == ["ok", "ok", *["POLICY_DENIED"] * 2]
    assert_shows(page.get(page_of(Rule.objects.get())), rows(entered | {"names": "rows.0.owner"}))
    assert "the target's rows.0.owner is not ann" in page_text(page.get("/admin/registry/rule/"))


ACCOUNT = schema(["id"], id="string", locked="boolean")


@pytest.mark.parametrize(
    "result",
    [
        ACCOUNT,
        {"$ref": "#/$defs/account"},
        {"anyOf": [{"$ref": "#/$defs/account"}, {"type": "null"}]},
        {"$defs": {"own": ACCOUNT}, "$ref": "#/properties/result/$defs/own"},
    ],
)
def test_an_mcp_targets_fields_are_named_without_its_wrapper(gateway, result):
    wrapper = schema(["result"], result=result) | {"$defs": {"account": ACCOUNT}}
    reader = read(http=None, mcp={}, output_schema=wrapper)
    changer = write(http=None, mcp={}, preview={"tool": "get", "watch": ["result.locked"]})
    gateway.publish(reader, changer, upstream={"kind": "mcp"})
    page = console(gateway.governor)
    asked = {"subject": "target", "tools": "put"}
    answer = page.post("/admin/registry/rule/suggestions/names/", data=asked).json()
    assert [option["value"] for option in answer["options"]] == ["locked", "id"]
    on_put = ON_PAY | {"tools": "put"}
    submit(page, ADD, **on_put, **rows(row("locked", "==", "true", subject="target")))
    assert Rule.objects.get().when == '"locked" in target && target["locked"] == true'


def test_a_written_rule_on_the_target_says_whose_field_it_reads(gateway):
    gateway.publish(ORDER, REFUND, rules=[rule("r", "target.locked", tools=["refund"])])
    listed = page_text(console(gateway.governor).get("/admin/registry/rule/"))
    assert "Calls to refund where the target's locked is true are denied." in listed


def test_publishing_repeats_the_warning_about_recipients_that_no_rule_reads(gateway):
    gateway.publish(write("mail", input_schema=schema(to="string", cc="string", bcc="string")))
    page = console(gateway.governor)

    def add(*names):
        entered = rows(row(list(names), "address outside", "example.com"))
        submit(page, ADD, **ON_PAY | {"name": names[0], "tools": "mail"}, **entered)
        # The form's own warnings are shown once, on the next page.
        return [page_text(page.get(at)) for at in ("/admin/registry/rule/", reverse("review"))]

    assert all("does not look at cc, to, where mail" in shown for shown in add("bcc"))
    assert "does not look at" not in add("to", "cc")[1]


def test_line_breaks_from_a_browser_are_stored_as_lf_and_never_shown(gateway):
    gateway.publish(PAY)
    page, tool = console(gateway.governor), Tool.objects.get()
    save(page, tool, description="Refund\r\nan order.")
    assert tool.description == "Refund\nan order."
    pasted = '(args["amount"] > 5)\r\n&& (args["amount"] < 9)'
    submit(page, ADD, **ON_PAY, applies="written", when=pasted)
    assert fields_in(page.get(page_of(Rule.objects.get())))["applies"] == ["all"]
    # A draft may hold CRLF already.
    Tool.objects.update(description="Refund\r\nan order.")
    answer = page.post("/admin/registry/rule/suggestions/tools/", data={"typed": "pay"}).json()
    assert answer["options"][0]["note"] == "(write) Refund"
