"""Measure what HTTPS adds to a write, which gets a new connection each time.

Run it with `python -m benchmarks.calls.https`.
"""

import socket
import ssl
import statistics
import tempfile
from pathlib import Path

from benchmarks.calls import gateways, load
from tests.ports import free_port
from tests.support.certificates import Authority
from tests.support.policies import write


def connecting(port, context=None):
    """Return a stand-in for a call, which only connects and, with a context, shakes hands."""

    def call(arguments):
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if context:
                context.wrap_socket(connection, server_hostname="127.0.0.1").close()
        return arguments

    return call


def with_secure_copy(document, tls_port):
    """Add a tool that differs from `save` only in its upstream, and comes under the same rules."""
    document["upstreams"].append({"name": "secure", "url": f"https://127.0.0.1:{tls_port}"})
    document["tools"].append(write("save_tls", upstream="secure", input_schema=gateways.SCHEMA))
    for rule in document["rules"]:
        rule["tools"].append("save_tls")
    return document


def main():
    authority, tls_port = Authority(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        identity = authority.issue("127.0.0.1").save(Path(folder, "identity.pem"))
        # This is trusted besides the machine's authorities, so loading those is measured too.
        ca_file = str(authority.save(Path(folder, "authority.pem")))
        with (
            gateways.echo(tls_port, identity) as port,
            gateways.Callwarden.running(port, CALLWARDEN_CA_FILE=ca_file) as ours,
        ):
            ours.stack.apply(with_secure_copy(gateways.governed(ours.echo_url), tls_port))
            calls = {
                "HTTP": ours.rest("save"),
                "HTTPS": ours.rest("save_tls"),
                "TCP": connecting(port),
                "TLS": connecting(tls_port, ssl.create_default_context(cafile=ca_file)),
            }
            times = load.interleaved(calls, rounds=10, each=30, warm_up=50)
    ms = {name: statistics.median(each) for name, each in times.items()}
    print(f"a write over HTTP: {ms['HTTP']:.1f} ms, and over HTTPS: {ms['HTTPS']:.1f} ms")
    added, handshake = ms["HTTPS"] - ms["HTTP"], ms["TLS"] - ms["TCP"]
    print(f"HTTPS adds {added:.1f} ms (target: about a bare TLS handshake, {handshake:.1f} ms)")


if __name__ == "__main__":
    main()
