"""Sealed events are forwarded to a SIEM, and calls to a trace collector."""

import json

from django.test import override_settings
from django.utils import timezone

from audit.forwarding import cursors, jobs
from audit.models import Cursor
from audit.sealing import sealer
from tests.support.clients import call
from tests.support.logs import note
from tests.support.policies import read
from tests.support.upstream import HANG_UP, Response

TRACE, SPAN = "ab12" * 8, "c3" * 8


def test_the_siem_gets_every_event_in_order_through_its_outages(own_log, upstream):
    upstream.on("/in", "ok", Response("", 503), HANG_UP, "ok")
    note(700, text="x" * 900)
    sealer.seal_pending()
    with override_settings(RECEIVERS={"siem": (f"{upstream.url}/in", {"Authorization": "K"})}):
        cursors.of_receivers()
        errors = []
        for _ in range(3):
            Cursor.objects.update(due_at=timezone.now())
            jobs.forward("siem")
            errors.append(Cursor.objects.get().error)
    assert "503" in errors[0]
    assert "not reached" in errors[1]
    assert errors[2] == ""
    batches = [[json.loads(line) for line in r.body.splitlines()] for r in upstream.requests]
    assert batches[1] == batches[2] == batches[3]
    taken = [line for batch in [batches[0], *batches[3:]] for line in batch]
    assert [line["number"] for line in taken] == list(range(1, 701))
    assert taken[0]["detail"] == {"text": "x" * 900}
    assert upstream.requests[0].headers["Authorization"] == "K"


def test_a_call_becomes_a_span_between_its_caller_and_its_upstream(gateway, upstream):
    task = gateway.task(read())
    sealer.seal_pending()
    Cursor.objects.update_or_create(
        receiver="otlp", defaults={"number": sealer.latest_head().number}
    )
    task.turn(call("get", secret_plan="x"), headers={"traceparent": f"00-{TRACE}-{SPAN}-01"})
    sealer.seal_pending()
    with override_settings(RECEIVERS={"otlp": (f"{upstream.url}/v1/traces", {})}):
        jobs.forward("otlp")
    [export] = upstream.sent_to("/v1/traces")
    [span] = export.json["resourceSpans"][0]["scopeSpans"][0]["spans"]
    assert (span["traceId"], span["parentSpanId"], span["name"]) == (
        TRACE,
        SPAN,
        "execute_tool get",
    )
    assert upstream.requests[0].headers["traceparent"] == f"00-{TRACE}-{span['spanId']}-01"
    assert int(span["startTimeUnixNano"]) < int(span["endTimeUnixNano"])
    assert b"secret_plan" not in export.body
