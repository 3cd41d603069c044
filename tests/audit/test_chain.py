"""Events are sealed into a chain, in which each kind of tampering is caught."""

import codecs
import hashlib
import io
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest
import rfc8785
from django.db import connection, transaction
from django.db.models import Count
from hypothesis import given
from hypothesis import strategies as st

from audit.chain import hashes, signing
from audit.chain.export_files import read_lines
from audit.chain.verification import ChainError, verify
from audit.log import SYSTEM, Entry, record
from audit.models import Seal, Unsealed
from audit.models.partitions import unguarded
from audit.sealing import database_check, export_lines, sealer
from audit.search.query import Search
from tests.support.browser import console
from tests.support.logs import check, note
from tests.support.policies import write
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def export(stack):
    note(3)
    return stack.cli("audit", "export").splitlines()


EVENT = "(SELECT event_id FROM audit_seal WHERE number = {n})"


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        (f"UPDATE audit_event SET actor = 'x' WHERE id = {EVENT}", "Record {n} has been altered"),
        (
            f"UPDATE audit_payload SET body = '1' WHERE event_id = {EVENT}",
            "Record {n} has an altered",
        ),
        (f"DELETE FROM audit_payload WHERE event_id = {EVENT}", "Record {n} has lost its payload"),
        (f"DELETE FROM audit_event WHERE id = {EVENT}", "Record {n} has lost its event"),
        ("DELETE FROM audit_seal WHERE number = {n}", "Record {n} is missing"),
        (
            "UPDATE audit_seal AS a SET event_id = b.event_id, leaf = b.leaf FROM audit_seal AS b "
            "WHERE a.number IN ({n}, {n} + 1) AND b.number = 2 * {n} + 1 - a.number",
            "Record {n} has been altered or moved",
        ),
        (
            f"CREATE TEMP TABLE copy AS SELECT * FROM audit_event WHERE id = {EVENT}; "
            "UPDATE copy SET id = -1; INSERT INTO audit_event SELECT * FROM copy",
            "Event -1 has been inserted",
        ),
        (
            f"CREATE TEMP TABLE copy AS SELECT * FROM audit_event WHERE id = {EVENT}; "
            "UPDATE copy SET time = '2001-01-01'; INSERT INTO audit_event SELECT * FROM copy",
            "has been inserted",
        ),
        (
            f"UPDATE audit_payload SET body = '', erasure = json_build_object('type', 'erasure', "
            "'digest', encode(digest, 'hex'), 'key', '{key}', 'signature', repeat('0', 128)) "
            f"FROM audit_event WHERE id = event_id AND id = {EVENT}",
            "Record {n} is under a signature that is false",
        ),
        (
            f"DELETE FROM audit_event WHERE id = {EVENT}; INSERT INTO audit_notice (statement) "
            "SELECT json_build_object('type', 'archive', 'part', part, 'last', number, "
            "'key', '{key}', 'signature', repeat('0', 128)) FROM audit_seal WHERE number = {n}",
            "archive is under a signature that is false",
        ),
        ("UPDATE audit_seal SET part = part || 'x' WHERE number = {n}", "not the one that"),
        ("UPDATE audit_checkpoint SET head = md5(head) WHERE number >= {n}", "signature .* false"),
        (
            "WITH cut AS (DELETE FROM audit_seal WHERE number > {before} RETURNING event_id) "
            "DELETE FROM audit_event WHERE id IN (SELECT event_id FROM cut); "
            "DELETE FROM audit_checkpoint WHERE number > {before}",
            "have been cut off the end",
        ),
    ],
)
def test_the_databases_superuser_is_caught(own_log, monkeypatch, statement, fault):
    note()
    sealer.seal_pending()
    before = sealer.latest_head().number
    note(3)
    sealer.seal_pending()
    # The tampering is rolled back, so the check has to run inside its transaction.
    monkeypatch.setattr(export_lines, "snapshot", nullcontext)
    with transaction.atomic(), connection.cursor() as cursor:
        known = sealer.latest_head()
        places = {"n": known.number - 1, "before": before, "key": min(signing.trusted_keys())}
        cursor.execute("SET LOCAL session_replication_role = replica")
        cursor.execute(statement.format(**places))
        with pytest.raises(ChainError, match=fault.format(**places)):
            database_check.verify_database(signing.trusted_keys(), known)
        transaction.set_rollback(True)


def test_sealing_is_right_with_concurrent_writers_and_a_killed_sealer(gateway):
    def write_and_seal(_):
        for _ in range(10):
            note(5)
            sealer.seal_batch()
        connection.close()

    with transaction.atomic():
        # It takes an id now, and commits after later ones have been sealed.
        record(Entry("test.late", SYSTEM))
        with ThreadPoolExecutor(3) as threads:
            writing = threads.map(write_and_seal, range(3))
            gateway.stack.part("scheduler").kill()
            list(writing)
    eventually(lambda: not Unsealed.objects.exists())
    assert check().number > 150
    assert not Seal.objects.values("event_id").annotate(n=Count("number")).filter(n__gt=1).exists()


def test_an_export_verifies_elsewhere_with_only_the_public_key(stack, export, tmp_path):
    (file := tmp_path / "log.jsonl").write_text("\n".join(export))
    elsewhere = {"CALLWARDEN_DATA_DIR": str(tmp_path / "none")}
    key = stack.cli("audit", "key")
    done = stack.run("audit", "verify", file, "--key", key, **elsewhere)
    end = json.loads(export[-1])
    assert done.stdout.strip() == f"{end['number']}:{end['head']}"
    assert not (tmp_path / "none").exists()


def test_after_a_rotation_the_old_key_must_be_listed(stack):
    note()
    sealer.seal_pending()
    [old], rotated = (
        signing.trusted_keys(),
        {"CALLWARDEN_AUDIT_KEY": "a new key, of thirty-two letters"},
    )
    refused = stack.run("audit", "verify", **rotated)
    assert refused.returncode == 1
    assert "Record 1 is signed by a key that" in refused.stderr
    assert stack.run("audit", "verify", **rotated, CALLWARDEN_AUDIT_OLD_KEYS=old).returncode == 0


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda lines: lines[:-1], "cut off"),
        (lambda lines: [lines[0], *lines[2:]], "Record 1 is missing"),
        (lambda lines: [*lines[:2], *lines[1:]], "Record 2 is missing or out of place"),
        (
            lambda lines: [lines[0], lines[1].replace('"kind": "', '"kind": "x')],
            "Record 1 has been",
        ),
        (lambda lines: [lines[0], "[]"], "malformed"),
        (lambda lines: [lines[0], lines[1][:-9]], "Line 2 is not JSON"),
        (lambda lines: [], "not an audit export"),
    ],
)
def test_a_changed_export_names_its_first_bad_record(export, change, fault):
    with pytest.raises(ChainError, match=fault):
        verify(read_lines(io.BytesIO("\n".join(change(export)).encode())), signing.trusted_keys())


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16")])
def test_an_export_reads_the_same_however_it_was_saved(export, mark, encoding):
    saved = io.BytesIO(mark + "\r\n".join([*export, "", ""]).encode(encoding))
    assert verify(read_lines(saved), signing.trusted_keys()).hash == json.loads(export[-1])["head"]


def test_the_console_shows_the_chains_verdict(gateway):
    gateway.task(write()).call("put")
    page = console(gateway.auditor)
    page.post("/audit/verify")
    eventually(lambda: "Chain intact" in page.get("/audit/").text)


@given(st.dictionaries(st.sampled_from(["id", "user", "tool"]), st.text() | st.none()))
def test_a_leaf_is_the_hash_of_canonical_json(event):
    canonical = rfc8785.dumps({"number": 7, "event": event})
    assert hashes.leaf_of(7, event) == hashlib.sha256(canonical).digest()


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        (
            "INSERT INTO audit_checkpoint SELECT 9, head, time, key, signature "
            "FROM audit_checkpoint",
            "checkpoint 9 is not signed",
        ),
        ("DELETE FROM audit_checkpoint; DELETE FROM audit_seal", "cut off before record 3"),
    ],
)
def test_the_sealer_never_signs_on_top_of_a_forgery(own_log, statement, fault):
    note(3)
    sealer.seal_pending()
    known = signing.known_head()
    with unguarded() as cursor:
        cursor.execute(statement)
    note()
    with pytest.raises(ChainError, match=fault):
        sealer.seal_pending()
    assert signing.known_head() == known
    assert Unsealed.objects.count() == 1


@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO audit_notice (statement) VALUES ('x')",
        "UPDATE audit_payload SET erasure = 'x'",
        "UPDATE audit_payload SET body = ''",
        "UPDATE audit_seal SET part = 'read-9999-12-31'",
        "UPDATE audit_checkpoint SET signature = 'x'",
    ],
)
def test_rubbish_is_a_broken_chain_and_the_log_stays_readable(own_log, statement):
    note()
    sealer.seal_pending()
    with unguarded() as cursor:
        cursor.execute(statement)
    with pytest.raises(ChainError):
        check()
    assert Search().page(1)[0].detail
