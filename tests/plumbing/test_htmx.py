"""A live page leads to the sign-in page when its login runs out, and back again afterwards."""

import re

import pytest
from django.contrib.sessions.models import Session
from playwright.sync_api import expect

from registry.accounts.people import save_person
from tests.support.browser import console
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.policies import read, risky

PASSWORD = "a-long-enough-password"
SIGN_IN = re.compile(r"/admin/login/")


def sign_in_again(page, person):
    expect(page).to_have_url(SIGN_IN)
    page.get_by_label("Username").fill(person.name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")


def test_the_live_log_leads_to_sign_in_and_back_to_the_same_search(gateway, browser):
    task, auditor = gateway.task(read()), gateway.person("auditor", password=PASSWORD)
    path = f"/audit/events?live=on&task={task.id}"
    page = browser.open(path, auditor)
    expect(page.locator("#found")).to_contain_text("task.opened")
    Session.objects.all().delete()
    sign_in_again(page, auditor)
    expect(page).to_have_url(gateway.url + path)


def test_a_decision_after_the_login_ran_out_is_said_not_to_be_made(gateway, browser, upstream):
    task, reviewer = gateway.task(risky()), gateway.person("reviewer", password=PASSWORD)
    turn = task.hold()
    path = f"/approvals/?call={turn['results'][0]['call']}"
    page = browser.open(path, reviewer)
    approve = page.get_by_role("button", name="Approve", exact=True)
    expect(approve).to_be_enabled()
    # A poll must not find out before the decision does.
    page.route(re.compile(r"/(rows|status)\b"), lambda route: route.abort())
    Session.objects.all().delete()
    approve.click()
    expect(page.get_by_text("Your login had run out, so that was not done.")).to_be_visible()
    assert outcome(task.result(turn, wait=0)) == "held"
    assert upstream.requests == []
    sign_in_again(page, reviewer)
    expect(page).to_have_url(gateway.url + path)


def test_a_live_page_shows_the_refusal_once_its_readers_role_is_gone(gateway, browser):
    auditor = gateway.person("auditor")
    page = browser.open("/audit/?live=on", auditor)
    expect(page.locator("#found")).to_be_visible()
    auditor.row.roles = ["reviewer"]
    save_person(auditor.row, actor=ACTOR)
    expect(page.locator("#found")).to_have_count(0)
    expect(page).not_to_have_url(SIGN_IN)


@pytest.mark.parametrize(
    ("current", "after"),
    [("{url}/policy/", "/policy/"), ("https://other.example/policy/", "/"), ("http://[", "/")],
)
def test_only_a_page_of_our_own_is_returned_to(gateway, current, after):
    headers = {"HX-Request": "true", "HX-Current-URL": current.format(url=gateway.url)}
    response = gateway.stack.http.get("/replay/", headers=headers)
    assert response.headers["HX-Redirect"] == f"/admin/login/?next={after}"


def test_a_live_search_fetches_only_its_matches(gateway):
    with console(gateway.auditor) as client:
        fragment = client.get("/audit/?live=on", headers={"HX-Request": "true"}).text
    assert fragment.startswith('<div id="found"')
