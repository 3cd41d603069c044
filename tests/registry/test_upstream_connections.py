"""Imports and drift checks obey halts and a credential's origin, and are on the record."""

import pytest

from governance import kill_switch
from orchestrator.worker import drift_checks
from registry.models import Upstream as UpstreamRow
from registry.upstreams.credentials import set_credential
from tests.support.browser import console
from tests.support.gateway import ACTOR
from tests.support.mcp_upstreams import asked, imported, serve_legacy
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

FROM_ENV = {"env": "CALLWARDEN_SECRET_FROM_ENV"}


def press_import(gateway):
    with console(gateway.governor) as client:
        return client.post("/import/", data={"upstream": UpstreamRow.objects.get().pk}).text


def last_event(gateway):
    return gateway.auditor.events(kind="upstream.listed,upstream.listing_refused", q="import")[-1]


@pytest.mark.parametrize("kind", ["env", "stored", "oauth"])
def test_a_draft_address_gets_no_credential(gateway, upstream, kind):
    set_credential("shop", url=upstream.url, value="a stored secret", actor=ACTOR)
    upstream.on("/token", {"access_token": "the token"})
    client = {"token_url": f"{upstream.url}/token", "client_id": "app"}
    auth = {
        "env": {"bearer": FROM_ENV},
        "stored": {"bearer": {"secret": "shop"}},
        "oauth": {"oauth": client | {"client_secret": {"secret": "shop"}}},
    }[kind]
    imported(gateway, url=serve_legacy(upstream), auth=auth)
    assert "Import the ticked tools" in press_import(gateway)
    event = last_event(gateway)
    assert (event["kind"], event["actor"]) == ("upstream.listed", f"person:{gateway.governor.name}")

    with Upstream() as elsewhere:
        UpstreamRow.objects.update(url=serve_legacy(elsewhere))
        assert "Could not list the tools" in press_import(gateway)
        assert elsewhere.requests == []
    event = last_event(gateway)
    assert event["kind"] == "upstream.listing_refused"
    assert event["detail"]["address"] == elsewhere.url


def test_a_halt_of_everything_stops_imports_and_drift_checks(gateway, upstream):
    imported(gateway, url=serve_legacy(upstream))
    kill_switch.halt("everything", actor=ACTOR)
    upstream.requests.clear()
    assert "Everything is halted" in press_import(gateway)
    drift_checks.check_pins("shop")
    assert asked(upstream, "tools/list") == []


def test_drift_checks_are_recorded_once_an_hour(gateway, upstream):
    imported(gateway, url=serve_legacy(upstream))
    for _ in range(2):
        # Three pages make a list.
        enough = len(asked(upstream, "tools/list")) + 3
        drift_checks.schedule_checks()
        eventually(lambda enough=enough: len(asked(upstream, "tools/list")) >= enough)
    events = gateway.auditor.events(kind="upstream.listed", q=upstream.url)
    assert [event["detail"]["purpose"] for event in events] == ["import", "drift check"]
