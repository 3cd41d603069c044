"""SQL tools work with Debian's PostgreSQL over TLS, and through PgBouncer in transaction mode."""

import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest

from registry.upstreams.credentials import set_credential
from tests.ports import free_port
from tests.support.certificates import Authority
from tests.support.clients import call, outcome, outcomes
from tests.support.gateway import ACTOR
from tests.support.networks import serving
from tests.support.policies import contract, policy, read, schema, write
from tests.support.pooler import pooler_ini
from tests.support.processes import AS_NOBODY, QUIET
from tests.support.waiting import eventually

CA, PASSWORD = Authority(), "the-clerks-password"
ACCESS = """
host all owner 127.0.0.1/32 trust
hostssl all certified 127.0.0.1/32 cert
host all all 127.0.0.1/32 scram-sha-256
"""


@pytest.fixture(scope="module")
def servers():
    binaries, ports = max(Path("/usr/lib/postgresql").glob("*/bin")), (free_port(), free_port())
    with tempfile.TemporaryDirectory(prefix="callwarden-sql-") as folder:
        home = Path(folder)
        (home / "hba.conf").write_text(ACCESS)
        (home / "users.txt").write_text(f'"clerk" "{PASSWORD}"\n')
        # One connection to the server is shared by all, so whatever a call leaves on it shows.
        pooling = pooler_ini(server=ports[0], port=ports[1], sessions=1, clients=10)
        (home / "pooler.ini").write_text(pooling)
        identity, ca = CA.issue("127.0.0.1").save(home / "server.pem"), CA.save(home / "ca.pem")
        for path in [home, *home.iterdir()] if AS_NOBODY else []:
            shutil.chown(path, "nobody")
        there = {"cwd": home, **QUIET, **AS_NOBODY}
        create = [binaries / "initdb", "-D", "data", "-U", "owner", "--no-sync", "--locale=C.UTF-8"]
        subprocess.run(create, check=True, **there)
        settings = {"listen_addresses": "127.0.0.1", "hba_file": home / "hba.conf", "ssl": "on"}
        settings |= {"ssl_cert_file": identity, "ssl_key_file": identity, "ssl_ca_file": ca}
        start = [binaries / "postgres", "-D", "data", "-p", str(ports[0]), "-k", ""]
        start += [f"--{name}={value}" for name, value in settings.items()]
        with serving(start, ports[0], **there) as postgres:
            ready = [binaries / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(ports[0])]
            eventually(lambda: subprocess.run(ready).returncode == 0, 60)
            direct, pooled = (f"postgresql://clerk@127.0.0.1:{port}/postgres" for port in ports)
            with (
                psycopg.connect(direct, user="owner", autocommit=True) as owner,
                serving(["/usr/sbin/pgbouncer", "pooler.ini"], ports[1], **there),
            ):
                owner.execute(
                    f"CREATE ROLE clerk LOGIN PASSWORD '{PASSWORD}'; CREATE ROLE certified LOGIN;"
                    f"CREATE ROLE limited LOGIN PASSWORD '{PASSWORD}' CONNECTION LIMIT 1;"
                    "CREATE TABLE orders (id int); GRANT ALL ON orders TO PUBLIC"
                )
                yield SimpleNamespace(direct=direct, pooled=pooled, owner=owner)
            postgres.send_signal(signal.SIGINT)


@pytest.fixture
def orders(servers):
    servers.owner.execute("DELETE FROM orders")
    return lambda: [id for [id] in servers.owner.execute("SELECT id FROM orders ORDER BY id")]


def tool(kind, name, statement, **more):
    binding = {"statement": statement}
    return kind(name, http=None, sql=binding, input_schema=schema(id={}), **more)


ADD = tool(write, "add", "INSERT INTO orders VALUES (%(id)s)", **contract(batch={}))
COUNT = tool(read, "count", "SELECT count(*) FROM orders WHERE id > %(id)s")


def task_on(gateway, url, *tools, password=PASSWORD, **access):
    set_credential("db", url=url, value=password, actor=ACTOR)
    upstream = {"kind": "postgres", "auth": {"password": {"secret": "db"}}, **access}
    budget = {"calls": 100, "write": 100}
    gateway.apply(policy(url, ADD, COUNT, *tools, upstream=upstream, budget=budget))
    return gateway.bot.open()


def causes(gateway, result):
    events = gateway.auditor.events(call=result["call"])
    return " ".join(event["detail"].get("cause", "") for event in events)


def test_calls_share_a_pooled_connection_and_leave_nothing_on_it(gateway, servers, orders):
    task = task_on(gateway, servers.pooled)
    assert outcomes(task.turn(*(call("add", id=n) for n in range(4)))) == ["ok"] * 4
    assert outcome(task.call("add_batch", items=[{"id": n} for n in range(4, 12)])) == "ok"
    assert outcomes(task.turn(*(call("count", id=n) for n in range(6)))) == ["ok"] * 6
    assert orders() == list(range(12))
    with psycopg.connect(servers.pooled, password=PASSWORD) as next_user:
        left = next_user.execute(
            "SELECT current_setting('statement_timeout'), current_setting('transaction_read_only'),"
            "(SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_cursors)"
        )
        assert left.fetchone() == ("0", "off", 0, 0)


def test_the_guards_hold_through_the_pooler(gateway, servers, orders):
    task = task_on(
        gateway,
        servers.pooled,
        tool(read, "lock", "SELECT id FROM orders FOR UPDATE"),
        tool(write, "two", "INSERT INTO orders VALUES (1); COMMIT"),
        tool(write, "slow", "INSERT INTO orders SELECT 1 FROM pg_sleep(60)", timeout_s=2),
    )
    results = [task.call(name) for name in ("lock", "two", "slow")]
    assert list(map(outcome, results)) == ["TOOL_ERROR", "TOOL_ERROR", "TIMEOUT"]
    assert "read-only" in results[0]["observation"]
    assert results[2]["effect"] == "none"
    assert outcome(task.call("add", id=2)) == "ok"
    assert orders() == [2]


@pytest.mark.parametrize("full", ["role", "pooler"])
def test_a_write_waits_for_a_connection_to_spare(gateway, servers, orders, full):
    url = servers.pooled if full == "pooler" else servers.direct.replace("clerk", "limited")
    task = task_on(gateway, url)
    taken = [psycopg.connect(url, password=PASSWORD) for _ in range(10 if full == "pooler" else 1)]
    try:
        turn = task.turn(call("add", id=1), wait=0)
        [retried, *_] = eventually(
            lambda: gateway.auditor.events(task=task.id, kind="call.retried")
        )
    finally:
        for connection in taken:
            connection.close()
    assert retried["detail"]["reasons"] == ["it has no connection to spare"]
    assert outcome(task.result(turn)) == "ok"
    assert orders() == [1]


@pytest.mark.parametrize("way", ["direct", "pooled"])
def test_a_wrong_password_is_for_staff_to_fix(gateway, servers, way):
    result = task_on(gateway, getattr(servers, way), password="a-wrong-one").call("count", id=0)
    assert outcome(result) == "UPSTREAM_AUTH"
    assert "authentication failed" in causes(gateway, result)
    assert "127.0.0.1" not in str(result)


def test_tls_checks_the_server_and_presents_a_certificate(gateway, servers, orders):
    url, client = servers.direct.replace("clerk", "certified"), CA.issue("certified")
    set_credential("key", url=url, value=client.key, actor=ACTOR)
    identity = {"client_certificate": client.certificate, "client_key": {"secret": "key"}}
    for tls, code, cause in [
        (identity, "UNAVAILABLE", "certificate verify failed"),
        ({"ca": CA.certificate}, "UPSTREAM_AUTH", "requires a valid client certificate"),
        ({"ca": CA.certificate, **identity}, "ok", ""),
    ]:
        result = task_on(gateway, url, tls=tls).call("add", id=1)
        assert outcome(result) == code
        assert cause in causes(gateway, result)
    assert orders() == [1]
