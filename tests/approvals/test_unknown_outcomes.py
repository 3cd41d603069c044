"""A reviewer settles a write whose outcome is unknown."""

from playwright.sync_api import expect

from tests.support.clients import call, outcome
from tests.support.policies import write
from tests.support.upstream import HANG_UP


def test_a_reviewer_settles_an_unknown_outcome(gateway, browser, upstream):
    upstream.on("/put", HANG_UP)
    task = gateway.task(write())
    turn = task.turn(call("put", order="settle-me"))
    page = browser.open("/outcomes/", gateway.reviewer)
    card = page.get_by_role("article").filter(has_text="settle-me")
    card.get_by_label("Note").fill("It is in the ledger.")
    card.get_by_role("button", name="Done", exact=True).click()
    expect(page.get_by_text("Settled put.")).to_be_visible()
    result = task.result(turn)
    assert outcome(result) == "ok"
    assert result["effect"] == "done"
    assert "It is in the ledger." in result["observation"]
