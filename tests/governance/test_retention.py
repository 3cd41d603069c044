"""Old events are partitioned and archived, and old calls are pruned with them."""

import gzip
import io
import json
from datetime import timedelta

import pytest
from django.db import DatabaseError, connection
from django.test import override_settings
from django.utils import timezone

from audit.chain import signing
from audit.chain.export_files import read_lines
from audit.chain.verification import ChainError, Head, verify
from audit.models import Event, Seal, partitions
from audit.sealing import database_check, export_lines, sealer
from audit.search.query import Search
from audit.storage import archives
from governance import retention
from governance.erasure import erase
from orchestrator.models import Call, Task, Turn
from plumbing.errors import Conflict
from tests.support.clients import call, outcome
from tests.support.databases import run
from tests.support.gateway import ACTOR
from tests.support.logs import check, note
from tests.support.policies import read, write
from tests.support.upstream import HANG_UP


def keeping(reads, writes):
    return override_settings(KEEP_DAYS={"read": reads, "write": writes})


def verified(content):
    return verify(read_lines(io.BytesIO(content)), signing.trusted_keys())


def texts():
    return [event.detail.get("text") for event in Search({"kind": ["test.noted"]}).page(99)]


def test_events_move_to_guarded_weekly_partitions(own_log):
    note(2, days_ago=40, operation="read")
    note(days_ago=0, operation="write")
    partitions.create_upcoming()
    old = partitions.Partition.at("read", timezone.now() - timedelta(40)).table("audit_event")
    with connection.cursor() as cursor:
        cursor.execute("SELECT tableoid::regclass::text FROM audit_event ORDER BY id")
        tables = [row[0] for row in cursor.fetchall()]
    assert tables[:2] == [old, old] and "default" not in tables[2]
    with pytest.raises(DatabaseError, match="append-only"):
        run(f"DELETE FROM {old}")
    sealer.seal_pending()
    assert check().number == 3


def test_reads_and_writes_are_archived_each_in_their_time(own_log):
    note(days_ago=100, operation="write", text="old write")
    sealer.seal_pending()
    note(days_ago=100, operation="read", text="old read")
    note(days_ago=40, operation="write", text="recent write")
    note(days_ago=1, operation="read", text="new read")
    with keeping(30, 0):
        [name] = retention.enforce().archives
        assert retention.enforce().archives == []
    assert texts() == ["new read", "recent write", "old write"]
    content = (own_log / "archives" / name).read_bytes()
    assert verified(content).number == 2
    assert b"old read" in gzip.decompress(content)

    first = Head.parse(str(check()))
    with keeping(30, 60):
        retention.enforce()
    sealer.seal_pending()
    assert texts() == ["new read", "recent write"]
    assert Seal.objects.order_by("number").first().number == 2
    with export_lines.snapshot():
        export = "\n".join(map(json.dumps, export_lines.lines())).encode()
    assert verified(export) == check()
    assert database_check.verify_database(signing.trusted_keys(), first) == check()
    assert len(Search({"kind": ["log.archived"]}).page(9)) == 2


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda lines: [lines[0], *lines[2:]], "not the ones that were signed"),
        (lambda lines: [lines[0], lines[2], lines[1], lines[3]], "not the ones that were signed"),
        (lambda lines: [line.replace(b"kept", b"made") for line in lines], "altered payload"),
        (lambda lines: lines[:-1], "cut off"),
    ],
)
def test_a_changed_archive_is_caught(own_log, change, fault):
    note(2, days_ago=200, operation="read", text="kept")
    [name] = retention.enforce().archives
    content = (own_log / "archives" / name).read_bytes()
    with pytest.raises(ChainError, match=fault):
        verified(b"\n".join(change(gzip.decompress(content).splitlines())))
    with pytest.raises(ChainError, match="damaged"):
        verified(content[:-20])


def test_a_broken_chain_is_never_archived(own_log):
    note(2, days_ago=200, operation="read")
    sealer.seal_pending()
    with partitions.unguarded() as cursor:
        cursor.execute("UPDATE audit_event SET actor = 'x' WHERE id = 2")
    with pytest.raises(ChainError, match="Record 2"):
        retention.enforce()
    assert Event.objects.count() == 2
    assert list(own_log.glob("archives/*.gz")) == []


def test_nothing_goes_that_the_siem_has_not_had(own_log, upstream):
    note(days_ago=200, operation="read")
    receivers = override_settings(RECEIVERS={"siem": (upstream.url, {})})
    with receivers, pytest.raises(Conflict, match="SIEM"):
        retention.enforce()
    assert len(texts()) == 1


def test_an_erasure_reaches_the_archives_and_they_still_verify(own_log):
    for user in ("leaver", "stayer"):
        note(days_ago=200, operation="read", user=user, text=f"address of {user}")
    note(days_ago=300, operation="read")
    lost, name = retention.enforce().archives
    (own_log / "archives" / lost).unlink()
    erased = erase("leaver", actor=ACTOR)
    assert (erased.archived_payloads, erased.missing_archives) == (1, [lost])
    content = (own_log / "archives" / name).read_bytes()
    assert verified(content).number == 2
    text = gzip.decompress(content).decode()
    assert "address of leaver" not in text
    assert "address of stayer" in text


def test_old_calls_are_pruned_and_their_task_goes_on(gateway, upstream, monkeypatch):
    upstream.on("/lost", HANG_UP)
    task, ended = gateway.task(read(), write(), write("lost")), gateway.bot.open()
    looked = task.turn(call("get"))
    for _ in range(2):
        task.turn(call("put") | {"id": "same"})
    task.call("lost")
    ended.call("put")
    ended.close()
    soon = timezone.now() + timedelta(seconds=1)

    def prune(*classes):
        monkeypatch.setattr(archives, "archive_due", list)
        monkeypatch.setattr(archives, "horizon", lambda name: soon if name in classes else None)
        retention.enforce()
        return sorted(Call.objects.filter(task=task.id).values_list("tool", flat=True))

    assert prune("read") == ["lost", "put", "put"]
    assert task.agent.get(f"/turns/{looked['id']}").status_code == 404
    assert prune("read", "write") == ["lost"]
    assert Turn.objects.filter(task=task.id).count() == 1
    assert not Task.objects.filter(id=ended.id).exists()
    assert outcome(task.call("get")) == "ok"
