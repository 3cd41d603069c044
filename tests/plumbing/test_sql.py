"""The hot path's own database access keeps values exact and agrees with the ORM."""

from datetime import UTC
from decimal import Decimal

import pytest
from django.db import DataError, OperationalError, connection, transaction
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.models import ScopeGeneration
from plumbing.db import sql
from plumbing.db.tables import Table

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"))
INSERT = "INSERT INTO orchestrator_scopegeneration VALUES (%s, 1)"
ROWS = ScopeGeneration.objects.values_list("scope", flat=True)


@given(st.binary(), TEXT, st.lists(TEXT), st.datetimes(timezones=st.just(UTC)), st.uuids())
def test_values_come_back_as_they_went(stack, raw, text, texts, time, uuid):
    values = (raw, text, texts, time, uuid, Decimal("0.10"), None)
    casts = ("bytea", "text", "text[]", "timestamptz", "uuid", "numeric", "int")
    assert sql.fetch(f"SELECT {', '.join(f'%s::{cast}' for cast in casts)}", values) == [values]


def test_the_orm_sees_what_was_queued_before_it(own_log):
    with sql.pipelined():
        sql.execute(INSERT, ["a"], ["b"])
        assert sorted(ROWS.all()) == ["a", "b"]
        with pytest.raises(ZeroDivisionError), transaction.atomic():
            sql.execute(INSERT, ["rolled back"])
            raise ZeroDivisionError
        sql.execute(INSERT, ["c"])
    assert sorted(ROWS.all()) == ["a", "b", "c"]


def test_an_update_that_misses_its_row_stops_the_commit_behind_it(own_log):
    with pytest.raises(DataError), sql.pipelined():
        sql.execute(INSERT, ["a"])
        Table(ScopeGeneration).update({"generation": 2}, "scope = %s", "other", required=True)
        sql.execute("DELETE FROM orchestrator_halt", [])
    # A statement that was skipped is prepared again.
    sql.execute("DELETE FROM orchestrator_halt", [])
    assert list(ROWS.all()) == []


def test_a_lost_connection_is_an_error_and_then_replaced(own_log):
    with pytest.raises(OperationalError), sql.pipelined():
        sql.execute(INSERT, ["a"])
        sql.execute("SELECT pg_terminate_backend(pg_backend_pid())", [])
    assert sql.fetch("SELECT 1") == [(1,)]
    assert list(ROWS.all()) == []
    assert connection.in_atomic_block is False
