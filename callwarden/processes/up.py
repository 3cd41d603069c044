"""Run all the processes of an installation together, in the foreground."""

import http.client
import os
import signal
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NoReturn

from django.conf import settings
from django.db import connection

from callwarden.installation import Installation
from callwarden.processes import database, valkey, web
from callwarden.processes.supervisor import CannotStart, Supervisor, python_process

HOST = "127.0.0.1"
# Somebody is waiting at the terminal, so running calls get only this long to finish.
_DRAIN_S = 5
# The worker then has this long to record how the others ended.
_RECORDING_S = 20
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


@contextmanager
def running(installation: Installation, port: int) -> Iterator[Supervisor]:
    """Start everything, run the block once a call could run, then keep going until stopped."""
    for number in _STOP_SIGNALS:
        # SIGHUP stays ignored under nohup.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    with database.owned(installation) as supervisor:
        web.bind(HOST, port).close()
        # Notifications need the address for their links.
        os.environ.setdefault("CALLWARDEN_URL", f"http://{HOST}:{port}")
        if installation.embeds_redis:
            valkey.start(installation, supervisor)
        elif fault := valkey.fault():
            raise CannotStart(f"Nothing usable answers at REDIS_URL: {fault}")
        drain_s = settings.DRAIN_S if os.environ.get("CALLWARDEN_DRAIN_S") else _DRAIN_S
        os.environ["CALLWARDEN_DRAIN_S"], grace_s = str(drain_s), drain_s + _RECORDING_S
        # They stop in reverse: no new calls come in while the worker finishes what it has sent.
        supervisor.start(python_process("worker", "callwarden", "worker", grace_s=grace_s))
        supervisor.start(python_process("scheduler", "callwarden", "scheduler"))
        supervisor.start(python_process("web", "callwarden", "web", "--port", str(port)))
        supervisor.wait_until(lambda: _is_ready(port), "Callwarden")
        yield supervisor
        connection.close()
        supervisor.keep_running()


def _stop(*_: object) -> NoReturn:
    # A second Ctrl-C must not interrupt the stopping.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise SystemExit(0)


def _is_ready(port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(HOST, port, timeout=5)) as client:
            client.request("GET", "/readyz")
            return client.getresponse().status == http.client.OK
    except OSError:
        return False
