"""This module runs Debian's PgBouncer in transaction mode, in front of a test's PostgreSQL."""

import contextlib
import subprocess

from tests.ports import free_port
from tests.support.processes import AS_NOBODY, QUIET
from tests.support.sdk_process import is_listening
from tests.support.waiting import eventually

# Each transaction gets another session than the last, so whatever relies on a session fails.
_SETTINGS = """
[databases]
* = host=127.0.0.1 port={server}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = {sessions}
server_round_robin = 1
max_client_conn = {clients}
"""


def pooler_ini(*, server, port, sessions, clients):
    return _SETTINGS.format(server=server, port=port, sessions=sessions, clients=clients)


@contextlib.contextmanager
def pgbouncer(postgres, *, sessions):
    """Yield the port of a pooler that has at most this many sessions in each database."""
    port, home = free_port(), postgres.home
    (home / "users.txt").write_text(f'"{postgres.user}" "{postgres.password}"\n')
    settings = pooler_ini(server=postgres.port, port=port, sessions=sessions, clients=200)
    (home / "pooler.ini").write_text(settings)
    command = ["/usr/sbin/pgbouncer", "pooler.ini"]
    with subprocess.Popen(command, cwd=home, **QUIET, **AS_NOBODY) as process:
        try:
            eventually(lambda: is_listening(port))
            yield port
        finally:
            process.kill()
