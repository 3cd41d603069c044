"""The safety view and the evidence pack show refusals, incidents and policy versions."""

import re

from django.utils import timezone

from tests.support.browser import console, page_text
from tests.support.clients import call
from tests.support.policies import DESK, risky


def test_the_safety_view_and_the_evidence_pack(gateway, browser):
    rule = {"name": "never-on-sunday", "when": "has(args.x)", "effect": "deny"}
    version = gateway.publish(risky(), rules=[rule], budget={"max_refusals": 999}).version
    task = gateway.bot.open()
    [blocked, *_] = task.turn(*[call("refund", x=1)] * 250, on_error="partial-success")["results"]
    page = browser.open(f"/audit/calls/{blocked['call']}", gateway.auditor)
    page.get_by_role("link", name="Record an incident").click()
    page.get_by_label("Severity").select_option("high")
    page.get_by_label("What happened").fill("It <b>tried</b>.")
    page.get_by_role("button", name="Record").click()
    assert "250 policy denied never-on-sunday" in page.locator("#weeks").inner_text()
    newest = page.locator("#versions tbody tr").first.locator("th, td").all_inner_texts()
    assert newest[0].strip() == str(version)
    assert newest[3] == "0 → 1"

    page.goto("/evidence/")
    page.emulate_media(media="print")
    printed = page.locator("body").inner_text()
    for text in (
        f"Version {version}",
        "by operator:tests",
        "It <b>tried</b>.",
        "write:shop",
        "passed validation",
    ):
        assert text in printed
    assert "Audit log" not in printed
    with console(gateway.auditor) as client:
        assert "It &lt;b&gt;" not in client.get("/evidence/?first=2020-01-01&last=2020-01-31").text
        assert client.get(f"/evidence/?first={timezone.now():%Y-%m-%d}&last=x").status_code == 400


def test_the_evidence_pack_and_the_reviews_page_say_who_approved(gateway):
    task, rita = gateway.task(risky("attested", route="desk"), routes=[DESK]), gateway.reviewer
    rita.reject(task.hold("attested", other=True))
    rita.grant(task.hold("attested", n=0), n="any")
    task.turn(*(call("attested", n=n) for n in (1, 2)))
    with console(gateway.auditor) as client:
        pack, reviews = (
            page_text(client.get(p)) for p in ("/evidence/", "/reviews/?tool=attested")
        )
    # These are the decisions, and the calls that were approved, granted and rejected.
    assert re.search(rf"Who approved .* {rita.name} 2 1 2 1 \S+ m?s attested", pack)
    assert "Decisions a day 2 " in reviews and "settled by grants 50.0%" in reviews
