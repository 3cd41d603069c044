"""Serve as the upstream, which answers each request with its own body as cheaply as it can.

It answers `/slow` after `SLOW_S`, and `/hold` only once `/release` has been asked for. `/held`
gives the most that it held at once. Its arguments are a port, and for TLS a second port and the
file of an identity.
"""

import asyncio
import json
import ssl
import sys

import httptools
import uvloop

from benchmarks.calls.load import allow_many_sockets

HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%b"
SLOW_S = 2


class Holding:
    def __init__(self):
        self.open, self.most, self.arrived, self.is_released = {}, 0, 0, False

    def hold(self, connection, body):
        self.arrived += 1
        if self.is_released:
            connection.answer(body)
        else:
            self.open[connection] = body
            self.most = max(self.most, len(self.open))

    def release(self):
        self.is_released = True
        while self.open:
            Echo.answer(*self.open.popitem())

    def counts(self):
        return json.dumps({"most": self.most, "arrived": self.arrived}).encode()


holding = Holding()


class Echo(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.path, self.body = transport, b"", b""
        self.parser = httptools.HttpRequestParser(self)

    def connection_lost(self, _):
        # A call that was given up is no longer in flight.
        holding.open.pop(self, None)

    def data_received(self, data):
        self.parser.feed_data(data)

    def on_url(self, url):
        self.path += url

    def on_body(self, body):
        self.body += body

    def on_message_complete(self):
        match self.path:
            case b"/slow":
                asyncio.get_running_loop().call_later(SLOW_S, self.answer, self.body)
            case b"/hold":
                holding.hold(self, self.body)
            case b"/held":
                self.answer(holding.counts())
            case b"/release":
                holding.release()
                self.answer(holding.counts())
            case _:
                self.answer(self.body)
        self.path = self.body = b""

    def answer(self, body):
        if not self.transport.is_closing():
            self.transport.write(HEAD % (len(body), body))


async def serve(port, tls_port=None, identity=None):
    loop = asyncio.get_running_loop()
    # This comes first, since whoever starts the server waits for the plain port.
    if tls_port:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(identity)
        await loop.create_server(Echo, "127.0.0.1", int(tls_port), ssl=context)
    server = await loop.create_server(Echo, "127.0.0.1", int(port), backlog=2048)
    await server.serve_forever()


if __name__ == "__main__":
    allow_many_sockets()
    uvloop.run(serve(*sys.argv[1:]))
