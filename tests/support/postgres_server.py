"""This module runs Debian's PostgreSQL on loopback, as a primary or as a standby."""

import contextlib
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.ports import free_port
from tests.support.processes import AS_NOBODY, QUIET, crash
from tests.support.waiting import eventually


def program(name):
    return max(Path("/usr/lib/postgresql").glob("*/bin")) / name


class Postgres:
    """A server has one user, who owns a database of the same name.

    With `disk`, the tables are kept in that folder, and the write-ahead log outside it.
    """

    def __init__(self, user="callwarden", password="the-owners-password", *, options=(), disk=None):
        self.user, self.password, self.options = user, password, options
        self.port, self.process = free_port(), None
        self.home = Path(tempfile.mkdtemp(prefix="callwarden-postgres-"))
        self.data = (disk or self.home) / "data"
        for folder in {self.home, self.data.parent} if AS_NOBODY else []:
            shutil.chown(folder, "nobody")

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self._create()
            on_failure.pop_all()
        return self

    def __exit__(self, *_):
        if self.process:
            # Unlike SIGKILL, this frees the shared memory.
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait(60)
        shutil.rmtree(self.home, ignore_errors=True)

    def url(self, port=None, database=None):
        address = f"127.0.0.1:{port or self.port}"
        return f"postgresql://{self.user}:{self.password}@{address}/{database or self.user}"

    def start(self):
        where = ["-D", self.data, "-p", str(self.port), "-k", "", "-h", "127.0.0.1"]
        self.process = subprocess.Popen(
            [program("postgres"), *self.options, *where], cwd=self.home, **QUIET, **AS_NOBODY
        )
        probe = [program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        eventually(lambda: self.process.poll() is not None or not subprocess.call(probe))
        assert self.process.poll() is None, "PostgreSQL did not start."

    def crash(self):
        # A killed server leaves its shared memory behind, and only its next start frees that.
        crash(self.process)

    def run(self, statement, *values):
        """Run a statement from outside the user's database, and return its first value, if any."""
        with psycopg.connect(self.url(database="postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement, values or None)
            return row[0] if cursor.description and (row := cursor.fetchone()) else None

    def has_call(self, where):
        """Say whether any row of Callwarden's calls meets this condition."""
        with psycopg.connect(self.url()) as connection:
            return bool(connection.execute(f"SELECT FROM orchestrator_call WHERE {where}").rowcount)

    def set(self, name, value):
        self.run(f"ALTER SYSTEM SET {name} = '{value}'")
        self.run("SELECT pg_reload_conf()")

    def _create(self):
        (self.home / "password").write_text(self.password)
        options = ["-U", self.user, "--pwfile=password", "--auth=scram-sha-256", "--no-sync"]
        options += ["--encoding=UTF8", "--locale=C.UTF-8", "--waldir", self.home / "wal"]
        self._prepare("initdb", *options)
        self.start()
        self.run(f"CREATE DATABASE {self.user}")

    def _prepare(self, name, *options):
        command = [program(name), "-D", self.data, *options]
        done = subprocess.run(command, cwd=self.home, capture_output=True, text=True, **AS_NOBODY)
        assert done.returncode == 0, done.stderr


class Standby(Postgres):
    """A standby is a copy of a running server, which follows it by streaming replication."""

    def __init__(self, primary):
        super().__init__(primary.user, primary.password, options=primary.options)
        self.primary = primary

    def make_synchronous(self):
        """Return once the primary confirms no commit that this server lacks."""
        self.primary.set("synchronous_standby_names", "*")
        status = "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'"
        eventually(lambda: self.primary.run(status))
        written = self.primary.run("SELECT pg_current_wal_flush_lsn()::text")
        eventually(lambda: self.primary.run(f"{status} AND flush_lsn >= %s::pg_lsn", written))

    def promote(self):
        assert self.run("SELECT pg_promote()")

    def _create(self):
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest"]
        self._prepare("pg_basebackup", "--dbname", self.primary.url(), *options)
        self.start()
