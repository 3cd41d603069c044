"""A request or a file without end is refused before it fills memory."""

import contextlib
import resource
import socket
import subprocess

import pytest

from tests.support.policies import read

MIB = 1024 * 1024


@contextlib.contextmanager
def capped(process, more_bytes):
    limit = process.memory_info().data + more_bytes
    process.rlimit(resource.RLIMIT_DATA, (limit, resource.RLIM_INFINITY))
    try:
        yield
    finally:
        process.rlimit(resource.RLIMIT_DATA, (resource.RLIM_INFINITY,) * 2)


def flood(port, head, filler):
    """Send up to a gigabyte, and return the answer's status as soon as it comes."""
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
        connection.sendall(head.encode())
        for _ in range(1024 * MIB // len(filler)):
            with contextlib.suppress(BlockingIOError, ConnectionError):
                connection.setblocking(False)
                if answer := connection.recv(12):
                    return int(answer[9:])
            connection.settimeout(60)
            with contextlib.suppress(ConnectionError):
                connection.sendall(filler)
    return None


@pytest.mark.parametrize(
    ("head", "status"),
    [
        ("POST /api/v1/tasks HTTP/1.1\r\n{usual}Content-Length: 1073741824\r\n\r\n", 413),
        ("POST /mcp HTTP/1.1\r\n{usual}Transfer-Encoding: chunked\r\n\r\n40000000\r\n", 413),
        ("POST /admin/login/ HTTP/1.1\r\n{usual}Content-Length: 1073741824\r\n\r\n", 413),
        ("GET /healthz HTTP/1.1\r\n{usual}X-Endless: ", 400),
        ("GET /", 400),
    ],
)
def test_an_endless_request_is_refused_under_a_memory_cap(gateway, head, status):
    task, web = gateway.task(read()), gateway.stack.part("web")
    usual = f"Host: 127.0.0.1\r\nAuthorization: Bearer {gateway.bot.key}\r\n"
    with capped(web, 200 * MIB):
        assert flood(gateway.stack.port, head.format(usual=usual), b"x" * 16_384) == status
    assert task.call("get")["status"] == "ok"
    assert gateway.stack.part("web").pid == web.pid


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["apply", "/dev/zero"], "larger than the limit"),
        (["import", "/dev/zero", "--upstream", "shop"], "larger than the limit"),
        (["audit", "verify", "/dev/zero", "--key", "00"], "Line 1 is longer than"),
    ],
)
def test_an_endless_file_is_refused_under_a_memory_cap(gateway, arguments, reason):
    gateway.publish()
    done = subprocess.run(
        [*gateway.stack.command, *arguments],
        env=gateway.stack.env,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (500 * MIB,) * 2),
    )
    assert done.returncode == 1, done.stderr
    assert reason in done.stderr, done.stderr
