"""An SQL tool runs one statement with bound parameters, in a role that can do little else."""

import socketserver
import threading
from urllib.parse import quote

import psycopg
import pytest
from django.db import connection

from plumbing import jsontext
from tests.support.clients import outcome, outcomes
from tests.support.policies import contract, policy, read, schema, write


@pytest.fixture(scope="module")
def shop_url(stack):
    """Give the URL of another database on the installation's server, with a role of its own."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT 1 FROM pg_database WHERE datname = 'shop'")
        if not cursor.fetchone():
            cursor.execute("CREATE ROLE clerk LOGIN")
            cursor.execute("CREATE DATABASE shop OWNER clerk")
    return f"postgresql://clerk@{quote(str(stack.data_dir / 'postgres'), safe='')}/shop"


@pytest.fixture
def shop(shop_url):
    with psycopg.connect(shop_url, autocommit=True) as database:
        database.execute(
            "DROP TABLE IF EXISTS orders;"
            "CREATE TABLE orders (id int PRIMARY KEY, note text, total numeric, placed date);"
            "INSERT INTO orders SELECT n, 'order', 10.10, '2026-01-31' FROM generate_series(1, 5) n"
        )
        yield lambda: [row[0] for row in database.execute("SELECT id FROM orders ORDER BY id")]


@pytest.fixture
def sql(gateway, shop_url, shop):
    def task(kind, statement, url=shop_url, max_rows=100, **more):
        binding = {"statement": statement, "max_rows": max_rows}
        tool = kind("q", http=None, sql=binding, input_schema=schema(id={}, note={}), **more)
        gateway.apply(policy(url, tool, upstream={"kind": "postgres"}))
        return gateway.bot.open()

    return task


def test_parameters_are_bound_and_values_stay_exact(sql, shop):
    task = sql(read, "SELECT * FROM orders WHERE id = %(id)s AND note LIKE %(note)s || '%%'")
    row = {"id": 2, "note": "order", "total": "10.10", "placed": "2026-01-31"}
    assert task.call("q", id=2, note="ord")["data"] == {"rows": [row]}
    assert (
        "Nothing was found" in task.call("q", id=2, note="'; DROP TABLE orders; --")["observation"]
    )
    assert len(shop()) == 5


def test_rows_are_capped(sql):
    result = sql(read, "SELECT generate_series(1, 2000000000) AS n", max_rows=2).call("q")
    assert result["data"] == {"more_rows": True, "rows": [{"n": 1}, {"n": 2}]}


@pytest.mark.parametrize(
    ("kind", "statement"),
    [
        (read, "SELECT id FROM orders FOR UPDATE"),
        (read, "DELETE FROM orders RETURNING id"),
        (read, "SELECT 1; COMMIT; DELETE FROM orders"),
        (write, "DELETE FROM orders; COMMIT"),
    ],
)
def test_a_read_cannot_write_and_a_tool_is_one_statement(sql, shop, kind, statement):
    assert outcome(sql(kind, statement).call("q")) == "TOOL_ERROR"
    assert len(shop()) == 5


def test_a_write_that_times_out_is_known_to_have_had_no_effect(sql, shop):
    result = sql(write, "DELETE FROM orders WHERE pg_sleep(9) IS NOT NULL", timeout_s=1).call("q")
    assert outcome(result) == "TIMEOUT"
    assert result["effect"] == "none"
    assert len(shop()) == 5


@pytest.mark.parametrize(("error_mode", "ids"), [("fail-fast", []), ("partial-success", [6, 7])])
def test_a_fail_fast_batch_is_one_transaction(sql, shop, error_mode, ids):
    insert = "INSERT INTO orders (id) VALUES (%(id)s) RETURNING id"
    task = sql(write, insert, **contract(batch={}, error_mode=error_mode))
    result = task.call("q_batch", items=[{"id": 6}, {"id": 1}, {"id": 7}])
    assert shop()[5:] == ids
    assert result["effect"] == ("done" if ids else "none")
    assert "duplicate key" in result["observation"]
    good = task.call("q_batch", items=[{"id": 8}, {"id": 9}])["data"]
    assert outcomes(good) == ["ok", "ok"]
    assert good["results"][1]["data"] == {"rows_changed": 1, "rows": [{"id": 9}]}


def test_a_role_that_could_run_programs_is_refused(sql, shop_url):
    result = sql(read, "SELECT 1", url=shop_url.replace("clerk", "callwarden")).call("q")
    assert outcome(result) == "UPSTREAM_AUTH"
    assert "too powerful" in result["observation"]


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (
            """'{"a": [0.10000000000000000001, 1.10]}'::jsonb""",
            '{"a": [0.10000000000000000001, 1.10]}',
        ),
        ("'[1E400, 12345678901234567890123]'::json", "[1E400, 12345678901234567890123]"),
        ("ARRAY[0.0000001, 12345678901234567890.10]", '["0.0000001", "12345678901234567890.10"]'),
        ("ARRAY['\\x00ff80'::bytea]", '["AP+A"]'),
        ("ARRAY[0.1, 'NaN', '-Infinity']::float8[]", '[0.1, "NaN", "-Infinity"]'),
        (
            "ARRAY['infinity', '2026-01-31 10:00']::timestamp[]",
            '["infinity", "2026-01-31T10:00:00"]',
        ),
        ("'1 month'::interval", '"1 mon"'),
    ],
)
def test_a_result_keeps_its_digits_and_bytes(sql, value, written):
    task = sql(read, f"SELECT {value} AS v")
    assert jsontext.dumps(exact_call(task, "{}")["rows"][0]["v"]) == written


@pytest.mark.parametrize(
    ("statement", "argument", "text"),
    [
        ("%(id)s", "0.12345678901234567890123", "0.12345678901234567890123"),
        ("12345678901234567.01 + %(id)s", "0.1", "12345678901234567.11"),
        ("%(id)s", "[1, 2.50]", "{1,2.50}"),
        ("%(id)s", '{"a": 10.10}', '{"a": 10.10}'),
    ],
)
def test_an_argument_keeps_its_digits(sql, statement, argument, text):
    task = sql(read, f"SELECT ({statement})::text AS v")
    assert exact_call(task, f'{{"id": {argument}}}') == {"rows": [{"v": text}]}


def exact_call(task, arguments):
    turn = f'{{"calls": [{{"tool": "q", "arguments": {arguments}}}]}}'
    answer = task.agent.post(f"/tasks/{task.id}/turns", raw=turn, wait=30)
    return jsontext.loads(answer.text)["results"][0]["data"]


@pytest.mark.parametrize(
    ("said", "code", "attempts"),
    [
        ("the database system is starting up", "UNAVAILABLE", 3),
        ("sorry, too many clients already", "RATE_LIMITED", 10),
        ('role "clerk" is not permitted to log in', "UPSTREAM_AUTH", 1),
    ],
)
def test_only_a_refused_login_is_not_tried_again(sql, said, code, attempts):
    logins, fields = [], f"SFATAL\0M{said}\0\0".encode()

    class Server(socketserver.BaseRequestHandler):
        def handle(self):
            logins.append(self.request.recv(1000))
            self.request.sendall(b"E" + (len(fields) + 4).to_bytes(4) + fields)

    with socketserver.TCPServer(("127.0.0.1", 0), Server) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"postgresql://clerk@127.0.0.1:{server.server_address[1]}/shop?sslmode=disable"
        result = sql(write, "SELECT 1", url, **contract(backoff={"initial_ms": 1})).call("q")
        server.shutdown()
    assert (outcome(result), result["effect"], len(logins)) == (code, "none", attempts)
