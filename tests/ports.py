import random
import socket

_reserved = []


def free_port():
    """Return a free port below the range that the kernel hands out, so that it stays free."""
    while True:
        port, marker = (
            random.SystemRandom().randrange(10_000, 30_000),
            socket.socket(type=socket.SOCK_DGRAM),
        )
        try:
            # Holding the UDP port of that number keeps other test processes off it.
            marker.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            marker.close()
        else:
            _reserved.append(marker)
            return port
