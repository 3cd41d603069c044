"""The web process."""

import errno
import socket

import uvicorn

from callwarden.services.supervisor import CannotStart


def bind(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise CannotStart(f"Port {port} is in use. Choose another with --port.") from None
        raise CannotStart(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


def run(host: str, port: int) -> None:
    listener = bind(host, port)
    config = uvicorn.Config(
        "callwarden.asgi:application",
        lifespan="off",
        access_log=False,
        log_config=None,
        server_header=False,
        # Longer than clients keep an idle connection, so they never write to one that is closing.
        timeout_keep_alive=75,
        # An agent whose wait is cut off asks again, and loses nothing.
        timeout_graceful_shutdown=1,
    )
    uvicorn.Server(config).run(sockets=[listener])
