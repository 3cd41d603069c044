"""Under second-person review, a change is a proposal until somebody else accepts it."""

import json
import re

from playwright.sync_api import expect

from registry.accounts.people import save_person
from registry.models import Person, Proposal, Route, Rule, Tool
from registry.publishing.policy_actions import review_draft
from registry.versions import policy_in_force
from tests.support.browser import console
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.policies import PAY_OUT, policy, read

BIG = {"name": "big", "tools": ["pay-out"], "when": "args.amount > 500", "effect": "deny"}


def guarded(gateway, *tools, **more):
    return policy(gateway.upstream.url, *tools, **more) | {"governance": {"four_eyes": True}}


def decide(staff, proposal, decision="accept"):
    path = f"/proposals/{proposal.pk}/"
    return console(staff).post(path, data={decision: ""}, follow_redirects=True)


def accept_twice(gateway, proposal):
    """Give the two acceptances that a proposal without a proposer needs."""
    decide(gateway.person("governance"), proposal)
    return decide(gateway.governor, proposal)


def test_a_rule_is_tightened_replayed_proposed_accepted_and_rolled_back(gateway, browser):
    old = gateway.apply(guarded(gateway, PAY_OUT, rules=[BIG])).version
    task = gateway.bot.open()
    assert [outcome(task.call("pay-out", amount=n)) for n in (100, 300)] == ["ok", "ok"]

    page = browser.open(f"/admin/registry/rule/{Rule.objects.get().pk}/change/", gateway.governor)
    page.get_by_label("Calls that meet all of these conditions").check()
    page.get_by_label("Field", exact=True).fill("amount")
    page.get_by_label("Comparison").select_option(label="is more than")
    page.get_by_label("Value").fill("200")
    page.get_by_role("button", name="Save", exact=True).click()
    page.locator("#unpublished a").click()
    expect(page.locator("#replay")).to_contain_text(
        re.compile(r"allow → refuse\s+1 call to pay-out")
    )
    page.get_by_label("Note").fill("Too lax")
    page.get_by_role("button", name="Propose").click()
    expect(page.get_by_role("button", name="Accept")).to_be_disabled()
    assert outcome(task.call("pay-out", amount=301)) == "ok"

    second = browser.open(page.url, gateway.person("governance"))
    expect(second.locator("#replay")).to_contain_text('"amount": 300')
    second.get_by_role("button", name="Accept").click()
    expect(second.get_by_text("Accepted, and in force.")).to_be_visible()
    assert outcome(task.call("pay-out", amount=302)) == "POLICY_DENIED"

    second.goto("/versions/")
    expect(second.locator(f"#version-{old + 1}")).to_contain_text("Too lax")
    second.locator(f"#version-{old}").get_by_text("Roll back").click()
    second.get_by_role("button", name=f"Go back to version {old}").click()
    second.wait_for_url("**/proposals/*/")
    page.goto(second.url)
    page.get_by_role("button", name="Accept").click()
    expect(page.get_by_text("Accepted, and in force.")).to_be_visible()
    assert policy_in_force().version == old + 2
    assert outcome(task.call("pay-out", amount=303)) == "ok"
    assert review_draft().changes == []


def test_the_command_line_can_only_propose_even_to_switch_it_off(gateway):
    version = gateway.apply(guarded(gateway, PAY_OUT)).version
    done = gateway.stack.run("apply", "-", stdin=json.dumps({"governance": {"four_eyes": False}}))
    assert "Not in force yet" in done.stderr
    assert policy_in_force().version == version
    proposal = Proposal.objects.get()
    assert decide(gateway.person("admin"), proposal).status_code == 403
    assert "no proposer, so it needs two acceptances" in done.stderr
    decide(gateway.governor, proposal)
    assert policy_in_force().spec.governance.four_eyes
    decide(gateway.person("governance"), proposal)
    assert not policy_in_force().spec.governance.four_eyes


def test_a_proposal_is_frozen_and_only_good_on_its_own_base(gateway):
    gateway.apply(guarded(gateway, PAY_OUT))
    first, second = (gateway.apply(guarded(gateway, PAY_OUT, read(n))).proposal for n in "ab")
    assert gateway.apply(guarded(gateway, PAY_OUT, read("a"))).proposal == first
    Tool.objects.update(description="Edited after the proposal.")
    accept_twice(gateway, first)
    assert policy_in_force().tools["pay-out"].spec.description == PAY_OUT["description"]
    assert list(map(str, review_draft().changes)) == ["change tool pay-out"]
    assert "has changed since" in decide(gateway.governor, second).text
    assert "accepted already" in decide(gateway.governor, first, "decline").text
    assert set(policy_in_force().tools) == {"a", "pay-out"}


def test_a_reviewer_group_changes_only_with_a_second_person(gateway):
    gateway.apply(guarded(gateway, PAY_OUT))
    member = gateway.person("reviewer", "governance", groups=["finance"])
    row = Person.objects.filter(pk=member.row.pk)
    assert "somebody else must accept" in decide(member, Proposal.objects.get()).text
    assert row.get().groups == []
    accept_twice(gateway, Proposal.objects.get())
    assert row.get().groups == ["finance"]
    for is_active in (False, True):
        person = row.get()
        person.is_active = is_active
        save_person(person, actor=ACTOR)
    assert row.get().groups == []


def test_accepting_leaves_no_reversal_in_the_draft(gateway):
    gateway.apply(guarded(gateway, PAY_OUT, read(), routes=[{"name": "r"}]))
    proposal = gateway.apply(guarded(gateway, PAY_OUT | {"risk": "high"}, read())).proposal
    Tool.objects.filter(name="pay-out").update(description="Edited.")
    Tool.objects.filter(name="get").update(route=Route.objects.get())
    assert "no longer fits: change tool get" in accept_twice(gateway, proposal).text
    [edit] = review_draft().changes
    assert (edit.after["risk"], edit.after["description"]) == ("high", "Edited.")
