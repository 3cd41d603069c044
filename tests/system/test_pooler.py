"""The gateway's own database works through PgBouncer in transaction mode, with no setting."""

import contextlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psycopg

from tests.support import health
from tests.support.clients import outcome
from tests.support.corpus import ROOT
from tests.support.policies import policy, rule
from tests.support.pooler import pgbouncer
from tests.support.sites import Site
from tests.support.stack import Stack
from tests.support.waiting import eventually

SESSIONS = 8
# PgBouncer itself sets the five that are named, for each client anew. Those of a transaction end
# with it, though PostgreSQL goes on listing them.
_LEFT_BEHIND = """
SELECT 'setting ' || name FROM pg_settings WHERE source = 'session' AND name NOT IN
    ('application_name', 'client_encoding', 'DateStyle', 'standard_conforming_strings', 'TimeZone')
    AND name NOT IN ('transaction_isolation', 'transaction_read_only')
UNION ALL SELECT 'statement ' || statement FROM pg_prepared_statements
UNION ALL SELECT 'cursor ' || statement FROM pg_cursors
UNION ALL SELECT 'listening to ' || pg_listening_channels()
UNION ALL SELECT 'table ' || relname FROM pg_class WHERE relnamespace = pg_my_temp_schema()
UNION ALL SELECT 'lock ' || objid FROM pg_locks WHERE locktype = 'advisory'
"""
_OLD_EVENT = """
import django
django.setup()
from tests.support.logs import note
note(days_ago=200, operation="read")
"""


def left_behind(url):
    """Return what the pooler's sessions hold. Open transactions make it lend us every one."""
    with contextlib.ExitStack() as held:
        sessions = [held.enter_context(psycopg.connect(url)) for _ in range(SESSIONS)]
        return {found for session in sessions for [found] in session.execute(_LEFT_BEHIND)}


def test_everything_works_through_a_transaction_pooler(upstream, tmp_path):
    with Site() as site, pgbouncer(site.postgres, sessions=SESSIONS) as port:
        site.to_postgres.to, stack = port, site.stack
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(stack.cli, ["migrate"] * 2))
        # No command can write an event that is old enough for retention.
        direct = stack.env | {"DATABASE_URL": site.postgres.url()}
        subprocess.run([sys.executable, "-c", _OLD_EVENT], env=direct, cwd=ROOT, check=True)

        with stack:
            health.open_task(site, upstream)
            health.check_working(site, upstream)
            leaver = site.bot.open(user={"id": "leaver"})
            for n in range(12):
                assert outcome(leaver.call("get", note=f"private {n}")) == "ok"
            assert site.console.get("/").status_code == 200

            stricter = policy(upstream.url, *health.TOOLS, rules=[rule("no", "true")])
            stricter["routes"] = health.ROUTES
            replayed = stack.cli("replay", "-", "--json", stdin=json.dumps(stricter))
            assert json.loads(replayed)["changed"] >= 20

            # The worker enforces retention when it starts, and a command will not run beside it.
            eventually(lambda: stack.run("audit", "archive").returncode == 0)
            assert list(stack.data_dir.glob("audit/archives/*.jsonl.gz"))
            assert "private" in str(site.staff.events(task=leaver.id))
            stack.cli("audit", "erase", "leaver", "--yes")
            assert "private" not in str(site.staff.events(task=leaver.id))

            stack.cli("audit", "verify")
            stack.cli("audit", "verify", "-", stdin=stack.cli("audit", "export"))
            stack.cli("backup", tmp_path / "backup.zip")
            published = stack.cli("export")
        assert "Traceback" not in stack.output
        assert left_behind(site.postgres.url(port)) == set()

        site.postgres.run("CREATE DATABASE restored")
        url = site.postgres.url(port, "restored")
        restored = Stack(tmp_path / "restored", env={"DATABASE_URL": url})
        restored.cli("restore", tmp_path / "backup.zip")
        restored.cli("audit", "verify")
        assert restored.cli("export") == published
        assert left_behind(url) == set()
