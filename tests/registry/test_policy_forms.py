"""The admin's policy forms, in Chromium, put into the draft just what a person has changed."""

from playwright.sync_api import expect

from registry.models import Agent, Rule, TaskType, Tool
from tests.support.clients import call, outcomes
from tests.support.policies import contract, read


def test_a_budget_edited_in_the_admin_bites_once_it_is_published(gateway, browser):
    gateway.publish(read(), budget={"read": 5})
    staff = gateway.person("governance", password="a long enough password")

    def two_reads():
        return outcomes(gateway.bot.open().turn(call("get", n=1), call("get", n=2)))

    page = browser.open("/")
    page.get_by_label("Username").fill(staff.name)
    page.get_by_label("Password").fill("a long enough password")
    page.get_by_role("button", name="Log in").click()
    page.locator("#content").get_by_role("link", name="Task types").click()
    expect(page.locator("#unpublished")).to_have_count(0)
    page.goto(f"/admin/registry/budgetpolicy/{TaskType.objects.get().budget_policy_id}/change/")
    page.get_by_label("Reads").fill("1")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#unpublished")).to_contain_text("1 unpublished change")
    assert two_reads() == ["ok", "ok"]

    page.locator("#unpublished").get_by_role("link").click()
    expect(page.locator("del")).to_contain_text("read: 5")
    expect(page.locator("ins")).to_contain_text("read: 1")
    page.get_by_role("button", name="Publish").click()
    expect(page.get_by_text("is in force, with 1 change")).to_be_visible()
    assert two_reads() == ["ok", "BUDGET_EXHAUSTED"]


def test_saving_forms_untouched_changes_nothing(gateway, browser):
    gateway.publish(
        read(
            description="Two\nlines",
            cost="0.10",
            timeout_s=2.5,
            **contract(
                depends_on=[{"tool": "search", "required_fields": ["id"]}],
                batch={"http": {"method": "POST", "path": "/all"}, "items_key": ""},
            ),
        ),
        read("search"),
        rules=[{"name": "r", "effect": "deny", "when": "true &&\nfalse"}],
        budget={"per_tool": {"get": 1}},
    )
    page = browser.open("/", gateway.person("governance"))
    task_type = TaskType.objects.get()
    for row in [
        Agent.objects.get(name="bot"),
        *Tool.objects.all(),
        Rule.objects.get(),
        task_type,
        task_type.budget_policy,
        task_type.permission_policy,
    ]:
        page.goto(f"/admin/registry/{row._meta.model_name}/{row.pk}/change/")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.get_by_text("was changed successfully")).to_be_visible()
        expect(page.locator("#unpublished")).to_have_count(0)
