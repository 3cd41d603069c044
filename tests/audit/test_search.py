"""The index may spare a search some reading, and must never cost it a match."""

import json
from datetime import timedelta

from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from audit.log import SYSTEM, Entry, record
from audit.models import partitions
from audit.sealing import sealer
from audit.search.histogram import histogram
from audit.search.query import Search
from tests.support.logs import history, note


def count(search):
    return len(list(search.places()))


def test_a_search_finds_what_reading_everything_finds(own_log):
    entries = history(timedelta(days=3))
    partitions.create_upcoming()
    some, middle = entries[len(entries) // 3], entries[len(entries) // 2].time
    order = some.user[-4:]
    for search, matches in [
        (Search({"user": [some.user]}), lambda e: e.user == some.user),
        (Search({"task": [some.task]}), lambda e: e.task == some.task),
        (Search({"trace_id": [some.trace_id]}), lambda e: e.trace_id == some.trace_id),
        (
            Search({"kind": ["call.failed", "call.expired"]}),
            lambda e: e.kind in ("call.failed", "call.expired"),
        ),
        (
            Search({"tool": ["orders.get"]}, until=middle),
            lambda e: e.tool == "orders.get" and e.time < middle,
        ),
        (
            Search(text=f"WITH ORDER {order}"),
            lambda e: f"with order {order}" in json.dumps(e.detail),
        ),
        (
            Search({"tool": ["orders.get"], "kind": ["call.refused", "call.failed"]}),
            lambda e: e.tool == "orders.get" and e.kind in ("call.refused", "call.failed"),
        ),
        (Search(since=middle), lambda e: e.time >= middle),
    ]:
        assert count(search) == sum(map(matches, entries)) > 0
    assert Search(text="nowhere in the log").candidates() == []
    assert len(Search({"task": [some.task]}).candidates()) <= 2


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.text(
        st.characters(categories=["L", "N", "Zs"]) | st.sampled_from('"\\%_'),
        min_size=1,
        max_size=12,
    ),
    st.data(),
)
def test_any_part_of_a_text_finds_it_before_and_after_sealing(own_log, text, data):
    start = data.draw(st.integers(0, len(text) - 1))
    search = Search(text=text[start : data.draw(st.integers(start + 1, len(text)))])
    note(text=text)
    [newest] = Search().page(1)
    assert search.page(1) == [newest]
    sealer.seal_pending()
    assert search.page(1) == [newest]


def test_pages_follow_one_another_across_blocks(own_log):
    note(700)
    sealer.seal_pending()
    with transaction.atomic():
        record(
            Entry("test.huge", SYSTEM, {"arguments": "x" * 300_000 + "needle"}, operation="write")
        )
    sealer.seal_pending()
    first = Search().page(300)
    rest = Search().page(500, before=first[-1].id)
    assert [event.id for event in first + rest] == list(range(701, 0, -1))
    assert [event.kind for event in Search(text="needle").page(5)] == ["test.huge"]


def test_the_histogram_is_exact_for_few_matches_and_close_for_many(own_log):
    note(3, days_ago=2)
    note(2)
    few = histogram(Search())
    assert few.counts[0] == 3
    assert few.counts[-1] == 2
    assert few.is_estimate is False
    note(5500)
    sealer.seal_pending()
    many = histogram(Search())
    assert many.is_estimate and abs(sum(many.counts) - 5505) <= 128
