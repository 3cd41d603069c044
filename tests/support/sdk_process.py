"""This module runs the server in `sdk_server.py` as a process that serves HTTP."""

import contextlib
import socket
import subprocess

from tests import stdio_commands
from tests.ports import free_port
from tests.support.waiting import eventually


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def sdk_server():
    """Start the server, and yield its URL."""
    port = free_port()

    with subprocess.Popen([*stdio_commands.sdk(None), str(port)]) as process:
        try:
            eventually(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}/mcp"
        finally:
            process.kill()
