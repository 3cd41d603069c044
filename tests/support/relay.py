"""A relay stands for the network between Callwarden and a server, and for the server's name."""

import contextlib
import socket
import threading

from tests.ports import free_port


class Relay:
    """A relay passes each connection on to the loopback port that `to` named when it was made.

    Setting `to` is thus like changing a DNS record: old connections stay with the old server.
    """

    def __init__(self, to):
        self.to = to
        self.port = free_port()
        self._links = set()
        self._listener = socket.create_server(("127.0.0.1", self.port), backlog=512)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _end(self._listener)
        self.cut()

    def silence(self):
        """Lose whatever the present connections carry, as a firewall that forgot them does.

        Neither end learns that the other has closed. New connections work.
        """
        for link in self._links.copy():
            link.is_silent = True

    def cut(self, *, only_silent=False):
        """Close the present connections at both ends."""
        for link in self._links.copy():
            if link.is_silent or not only_silent:
                self._drop(link)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._connect, args=[client], daemon=True).start()

    def _connect(self, client):
        try:
            server = socket.create_connection(("127.0.0.1", self.to))
        except OSError:
            _end(client)
            return
        link = _Link(client, server)
        self._links.add(link)
        threading.Thread(target=self._carry, args=[link, server, client], daemon=True).start()
        self._carry(link, client, server)

    def _carry(self, link, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if not link.is_silent:
                    sink.sendall(data)
        if not link.is_silent:
            self._drop(link)

    def _drop(self, link):
        self._links.discard(link)
        for end in link.ends:
            _end(end)


class _Link:
    def __init__(self, *ends):
        self.ends, self.is_silent = ends, False


def _end(connection):
    # Closing alone would not wake a thread that is reading.
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
