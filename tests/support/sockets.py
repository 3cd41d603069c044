"""These helpers send requests whose connection a test can end when it likes."""

import json
import socket
from uuid import UUID

from audit.log import SYSTEM
from orchestrator.lifecycle import lock_task
from orchestrator.models import Turn
from plumbing.db.sql import fetch
from tests.support.waiting import eventually

_BLOCKED_BY_US = "SELECT 1 FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))"


def start_post(agent, path, body, **headers):
    """Send a request, and give its connection without waiting for the answer."""
    text = json.dumps(body)
    headers |= {"Host": "localhost", "Authorization": f"Bearer {agent.key}"}
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    connection = socket.create_connection(("127.0.0.1", agent.stack.port))
    connection.sendall(
        f"POST {path} HTTP/1.1\r\n{lines}Content-Length: {len(text)}\r\n\r\n{text}".encode()
    )
    return connection


def blocks_somebody():
    return fetch(_BLOCKED_BY_US)


def drop_answer(task, **body):
    """Submit a turn, hang up before it is admitted, and return the turn's row."""
    turns = Turn.objects.filter(task=task.id).order_by("created_at")
    before = turns.count()
    with (
        lock_task(task=UUID(task.id), actor=SYSTEM),
        start_post(task.agent, f"/api/v1{task.turns}", body) as connection,
    ):
        # A worker may be what we block, so another answer shows that the request has been read.
        eventually(blocks_somebody)
        task.state()
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(1) == b""
    eventually(lambda: turns.count() > before)
    return turns.last()
