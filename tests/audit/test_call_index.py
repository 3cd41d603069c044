"""The index of calls follows the sealed log, through erasure and retention, and is checked."""

from datetime import timedelta

import pytest
from django.db import transaction
from django.test import override_settings

from audit.calls import syntax
from audit.calls.search import CallSearch
from audit.chain.verification import IndexDamaged
from audit.log import SYSTEM, Entry, record
from audit.models import CallEntry, Event
from audit.sealing import call_indexing, sealer
from audit.search.histogram import exact_count
from audit.search.query import Search
from audit.storage.archives import archive_due
from governance.erasure import erase
from plumbing.ids import new_id
from tests.support.gateway import ACTOR
from tests.support.logs import check, history, tamper

LETTERS = str.maketrans("0123456789", "ghijklmnop")


def found(q=""):
    call_indexing.catch_up()
    while call_indexing.index_next():
        pass
    return CallSearch(syntax.parse(q)).page(50)


def log_call(**arguments):
    with transaction.atomic():
        detail = {"arguments": arguments}
        record(Entry("call.queued", SYSTEM, detail, call=new_id(), tool="put", operation="write"))


def test_counts_are_what_reading_every_event_gives(own_log):
    entries = history(timedelta(days=3))
    admitted = [entry for entry in entries if "arguments" in entry.detail]
    amounts = [entry.detail["arguments"].get("amount") for entry in admitted]
    assert found().count == len(admitted) > 2000
    assert found("args.amount>100").count == sum(
        max(amount if isinstance(amount, list) else [amount or 0]) > 100 for amount in amounts
    )
    for outcome in ("failed", "rejected"):
        count = sum(entry.kind == f"call.{outcome}" for entry in entries)
        assert found(f"outcome:{outcome}").count == count > 0
        assert exact_count(Search({"kind": [f"call.{outcome}"]})) == count
    check()


def test_a_count_is_exact_up_to_ten_thousand_and_a_download_has_all(own_log):
    with transaction.atomic():
        record(*(Entry("call.queued", SYSTEM, call=new_id()) for _ in range(10_000)))
    sealer.seal_pending()
    assert (found().count, found().count_is_exact) == (10_000, True)
    log_call()
    assert (found().count, found().count_is_exact) == (10_000, False)
    assert sum(map(len, CallSearch(syntax.parse("")).pages())) == 10_001


def test_a_large_call_is_found_by_its_short_values_and_says_that_it_is_cut(own_log):
    log_call(text=" ".join(f"w{n}" for n in range(100_000)), ids=list(range(3000)), to="zoe", n=9)
    log_call(text="short")
    for q in ("zoe", "args.n=9", "args.ids>2998", "was:cut"):
        assert found(q).count == 1, q
    assert CallSearch(syntax.parse("w99999")).count_cut() == 1
    check()


@pytest.mark.parametrize(
    ("arguments", "q"),
    [
        (
            {"text": "".join(f"A{n:x}".translate(LETTERS) for n in range(120_000)), "to": "zoe"},
            "zoe",
        ),
        (
            {
                "text": " ".join(
                    f"Aa{n:x}Bb{n:x}Cc{n:x}".translate(LETTERS) * 3 for n in range(9000)
                )
            },
            "put",
        ),
        ({"a": {"k" * 100_000: [0] * 100_000}, "to": "zoe"}, "args.to=zoe"),
        ({"orders": [f"ORD-{n}" for n in range(1000, 1300)]}, "ORD-1290"),
        ({f"k{n}": 1 for n in range(300)} | {"amount": 5000}, "args.amount>200"),
    ],
    ids=range(5),
)
def test_no_shape_of_arguments_stops_the_index_or_hides_the_call(own_log, arguments, q):
    log_call(**arguments)
    assert found(q).count == 1
    check()


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM audit_callentry WHERE outcome = 'refused'",
        "UPDATE audit_callentry SET terms = ts_delete(terms, 'outcome:succeeded')",
        "UPDATE audit_callentry SET numbers = '{}'",
        "UPDATE audit_callentry SET approvers = '{somebody}' WHERE approvers <> '{}'",
        "UPDATE audit_callentry SET is_batch = true WHERE outcome = 'refused'",
        "UPDATE audit_callentry SET event_ids = event_ids[1:1]",
        "UPDATE audit_callentry SET time = 'infinity' WHERE outcome = 'refused'",
        "UPDATE audit_callindexcursor SET number = number + 1",
        "CREATE TEMP TABLE copy AS SELECT * FROM audit_callentry LIMIT 1; "
        "UPDATE copy SET call = gen_random_uuid(); INSERT INTO audit_callentry SELECT * FROM copy",
    ],
)
def test_the_check_finds_what_was_done_to_the_index_and_rebuilding_mends_it(own_log, statement):
    history(timedelta(hours=12))
    count = found().count
    tamper(statement)
    with pytest.raises(IndexDamaged, match="index of calls"):
        check()
    call_indexing.rebuild()
    check()
    assert found().count == count


def test_erasure_leaves_nothing_of_the_arguments_in_the_index(own_log):
    entry = next(e for e in history(timedelta(hours=48)) if "grant" in e.detail)
    order, theirs = entry.user[-4:], f"user:{entry.user}"
    assert found(f"{theirs} args.order_id={order}").count > 0
    erase(entry.user, actor=ACTOR)
    stored = CallEntry.objects.filter(user=entry.user).values_list("terms", "numbers")
    assert all("args:" not in terms and not numbers for terms, numbers in stored)
    [call] = found(f"call:{entry.call} was:erased").calls
    assert (call.gist, call.approvers, call.is_granted) == ("(erased)", ["sample-history"], True)
    check()


def test_retention_takes_archived_events_out_of_the_index(own_log):
    entries, straddler = history(timedelta(hours=2)), new_id()
    long_ago = entries[0].time - timedelta(days=60)
    with transaction.atomic():
        for call in (new_id(), straddler):
            record(
                Entry("call.held", SYSTEM, {"arguments": {"to": "zoe"}}, call=call, time=long_ago)
            )
        record(Entry("call.expired", SYSTEM, call=straddler))
    assert found("zoe").count == 2
    with override_settings(KEEP_DAYS={"read": 30, "write": 30}):
        assert archive_due()
    assert found("zoe").count == 0
    assert found().count == Event.objects.exclude(call=None).values("call").distinct().count()
    assert found(f"call:{straddler}").calls[0].gist == "(no longer in the log)"
    check()
