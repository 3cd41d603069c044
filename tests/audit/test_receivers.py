"""Each receiver gets what it can take. What it refuses blocks nothing, and is never kept quiet."""

import json
import uuid
from datetime import timedelta
from email.utils import format_datetime

import pytest
from django.db import transaction
from django.test import override_settings
from django.utils import timezone

from audit.forwarding import cursors, jobs, refusals
from audit.log import SYSTEM, Entry, record
from audit.models import Cursor
from audit.sealing import sealer
from audit.search.query import Search
from governance.models import Alert
from governance.monitoring import alert_conditions
from plumbing.ids import new_id
from tests.support.logs import note
from tests.support.receivers import Collector, Siem, Splunk, spans_in, splunk_error
from tests.support.upstream import HANG_UP, Response

HEC = "/services/collector"


@pytest.fixture
def forward(own_log, upstream):
    """Give a function that runs some jobs, each as soon as the last ends, and gives the cursor."""

    def run(*answers, name="siem", path="/in", runs=1, headers=None):
        upstream.on(path.partition("?")[0], *answers)
        receivers[name] = (upstream.url + path, headers or {})
        cursors.of_receivers()
        for _ in range(runs):
            sealer.seal_pending()
            Cursor.objects.update(due_at=timezone.now())
            jobs.forward(name)
        return Cursor.objects.get()

    with override_settings(RECEIVERS=(receivers := {})):
        yield run


def write(text, count=1, **columns):
    """Record writes, whose arguments are kept whole."""
    entry = Entry("call.queued", SYSTEM, {"arguments": text}, operation="write", **columns)
    with transaction.atomic():
        record(*[entry] * count)


def end_calls(*tools):
    columns = {"operation": "read", "trace_id": "ab" * 16}
    with transaction.atomic():
        record(*[Entry("call.succeeded", SYSTEM, call=new_id(), tool=t, **columns) for t in tools])


def one_bad_record():
    note(40)
    write("poison", tool="pay")
    note(40)


def is_poison(row):
    return "poison" in json.dumps(row)


def noted():
    return [event.detail for event in Search({"kind": ["log.not_forwarded"]}).page(999)]


def pause_s(cursor):
    return (cursor.due_at - timezone.now()).total_seconds()


@pytest.mark.parametrize("end", ["", "/", "/event", "/event/1.0", "?index=a", "/raw", "/raw/1.0"])
def test_splunk_takes_events_at_each_of_its_endpoints(forward, upstream, end):
    note(3, days_ago=2)
    assert forward(splunk := Splunk(), path=HEC + end).error == ""
    assert splunk.numbers == [1, 2, 3]
    assert splunk.rows[0]["kind"] == "test.noted"
    if "raw" not in end:
        envelope = json.loads(upstream.requests[0].body.splitlines()[0])
        assert envelope.keys() == {"time", "event"}
        assert envelope["time"] == pytest.approx(timezone.now().timestamp() - 2 * 86_400, abs=600)


def test_the_operators_headers_replace_ours(forward, upstream):
    note()
    given = {"x-splunk-request-channel": str(uuid.uuid4()), "content-type": "text/plain"}
    forward(Splunk(), path=f"{HEC}/raw", headers=given)
    for name, value in given.items():
        assert upstream.requests[0].headers.get_all(name) == [value]


def test_a_batch_is_bounded_by_its_encoded_bytes(forward, upstream):
    write("請求書" * 1000, 120)
    forward(siem := Siem())
    assert siem.numbers == list(range(1, 121))
    assert 450_000 < max(len(request.body) for request in upstream.requests) <= 500_000


def test_a_batch_that_is_too_large_is_split_and_nothing_is_lost(forward, upstream):
    note(600)
    assert forward(siem := Siem(max_bytes=20_000)).failures == 0
    assert siem.numbers == list(range(1, 601))
    assert not noted()
    assert len(upstream.requests) < 40


def test_a_record_larger_than_a_batch_goes_whole_to_a_receiver_that_takes_it(forward):
    write("請" * 100_000)
    forward(siem := Siem())
    assert siem.rows[0]["detail"] == {"arguments": "請" * 100_000}


@pytest.mark.parametrize(("status", "runs"), [(400, 2), (413, 2), (422, 2), (403, 30), (500, 30)])
def test_a_refused_record_gets_a_stand_in_and_goes_on_the_record(forward, status, runs):
    started = timezone.now()
    one_bad_record()
    assert refusals.receivers_since(started) == set()
    cursor = forward(siem := Siem(is_poison, Response("Bad: poison", status)), runs=runs)
    assert (cursor.failures, cursor.error) == (0, "")
    assert siem.numbers == list(range(1, 83))
    reason, stand_in = f"The receiver answered HTTP {status}.", siem.rows[40]
    assert (stand_in["tool"], stand_in["detail"]) == ("pay", {"not_forwarded": reason})
    assert stand_in.keys() == siem.rows[0].keys()
    place = {"first": 41, "last": 41, "count": 1, "event": stand_in["id"]}
    assert noted() == [{"receiver": "siem", **place, "reason": reason}] == [siem.rows[-1]["detail"]]
    assert refusals.receivers_since(started) == {"siem"}
    assert refusals.receivers_since(timezone.now()) == set()


def test_a_refused_record_raises_an_alert(forward):
    one_bad_record()
    forward(Siem(is_poison, Response("Bad: poison", 400)), runs=2)
    alert_conditions.check()
    titles = Alert.objects.filter(resolved_at=None).values_list("title", flat=True)
    assert "The SIEM receiver would not take some of the log's records" in titles


def test_a_stand_in_can_leave_out_all_that_a_caller_chose(forward):
    write("poison", tool="poison", user="poison", task_type="poison")
    forward(siem := Siem(is_poison))
    assert [row["kind"] for row in siem.rows] == ["call.queued"]


def test_a_receiver_that_hangs_up_on_a_huge_record_gets_a_stand_in(forward):
    write("請" * 200_000)
    siem = Siem()
    forward(lambda request: HANG_UP if len(request.body) > 10**6 else siem(request), runs=6)
    assert "not_forwarded" in siem.rows[0]["detail"]


def test_splunk_is_believed_about_which_record_is_bad(forward, upstream):
    one_bad_record()
    forward(splunk := Splunk(is_poison), path=HEC)
    assert set(splunk.numbers) == set(range(1, 82))
    assert max(map(splunk.numbers.count, splunk.numbers)) == 2
    assert [detail["first"] for detail in noted()] == [41]


@pytest.mark.parametrize("name", ["siem", "otlp"])
@pytest.mark.parametrize("status", [301, 400, 401, 403, 404, 413, 415, 429, 500, 503])
def test_nothing_is_passed_over_for_a_receiver_that_refuses_everything(forward, name, status):
    end_calls(*"abcde")
    cursor = forward(Response("", status), name=name, runs=9)
    assert (cursor.number, cursor.failures) == (0, 9)
    assert str(status) in cursor.error
    assert not noted()
    forward(mended := Collector() if name == "otlp" else Siem(), name=name)
    assert len(mended.rows) == 5
    assert "not_forwarded" not in json.dumps(mended.rows)


def test_splunks_incorrect_index_is_named_and_no_record_is_blamed(forward, upstream):
    note(9)
    cursor = forward(splunk_error(7, "Incorrect index", 0), path=HEC, runs=7)
    assert cursor.error == "The receiver answered HTTP 400. It says the index is incorrect."
    assert cursors.least_forwarded() == 0
    assert len(upstream.requests) == 7


def test_one_error_at_the_end_of_an_outage_is_not_blamed_on_a_record(forward):
    note()
    forward(*[Response("", 503)] * 6, Response("", 500), siem := Siem(), runs=8)
    assert "text" in siem.rows[0]["detail"]


def test_a_siem_that_takes_only_stand_ins_is_slowed_down_and_shown_as_failing(forward):
    note(15)
    siem = Siem(lambda row: "not_forwarded" not in row["detail"])
    cursor = forward(siem)
    assert (cursor.number, cursor.failures) == (11, 11)
    assert "Record 11 was refused" in cursor.error
    assert pause_s(cursor) > 30
    # The notes are refused too, but that makes no further notes.
    assert forward(siem, runs=25).number == 30 == sealer.latest_head().number


@pytest.mark.parametrize("status", [429, 502, 503, 504])
def test_a_busy_collector_gets_the_same_request_when_it_asks(forward, upstream, status):
    end_calls(*"abc")
    assert 280 < pause_s(forward(Response({}, status, {"Retry-After": "300"}), name="otlp")) <= 300
    jobs.forward("otlp")
    assert forward({}, name="otlp").number == 3
    first, second = upstream.requests
    assert first.body == second.body


def test_a_wait_may_be_a_date_and_is_an_hour_at_most(forward):
    note()
    tomorrow = format_datetime(timezone.now() + timedelta(1), usegmt=True)
    assert 3500 < pause_s(forward(Response("", 503, {"Retry-After": tomorrow}))) <= 3600


@pytest.mark.parametrize("status", [400, 413, 500])
def test_a_collector_never_gets_a_refused_request_again(forward, upstream, status):
    end_calls(*"abc", "poison", *"de")
    forward(collector := Collector(is_poison, Response({"message": "No."}, status)), name="otlp")
    names = [span["name"].removeprefix("execute_tool ") for span in collector.rows]
    assert names == [*"abc", "not_forwarded", *"de"]
    assert len({request.body for request in upstream.requests}) == len(upstream.requests)
    [detail] = noted()
    assert (detail["receiver"], detail["first"]) == ("otlp", 4)
    assert ("It says: No." in detail["reason"]) == (status == 400)


@pytest.mark.parametrize("rejected", [2, "2"])
def test_a_partial_success_is_recorded_and_not_sent_again(forward, upstream, rejected):
    end_calls(*"abc")
    answer = {"partialSuccess": {"rejectedSpans": rejected, "errorMessage": "Too old."}}
    assert forward(answer, name="otlp", runs=2).number == 4
    assert [len(spans_in(request)) for request in upstream.requests] == [3]
    reason = "The receiver rejected 2 of the spans. It says: Too old."
    assert noted() == [{"receiver": "otlp", "first": 1, "last": 3, "count": 2, "reason": reason}]


@pytest.mark.parametrize(
    "body",
    [b"", b"\xff", [], {"partialSuccess": {}}, {"partialSuccess": {"errorMessage": "A warning."}}],
)
def test_any_other_success_is_a_full_one(forward, body):
    end_calls("a")
    assert forward(Response(body), name="otlp").number == 1
    assert not noted()
