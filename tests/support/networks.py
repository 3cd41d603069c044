"""These run real servers on loopback that stand for a company's network: nginx and tinyproxy.

Only the proxy can resolve `shop.test`, so a request that arrives there went through it.
"""

import asyncio
import contextlib
import os
import select
import socket
import socketserver
import ssl
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import httpx2

from plumbing.http import outbound
from plumbing.http.tls import Tls
from plumbing.mcp.http_transport import GuardedTransport
from plumbing.mcp.targets import Target
from tests.ports import free_port
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

HIDDEN_HOST = "shop.test"
# With this, a process asks no DNS server.
NO_DNS = {"RES_OPTIONS": "attempts:0"}
PROXY_LOGIN = "gate:pass-word"
_NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log {folder}/log;
events {{}}
{block}
"""
_SITE = """
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_protocols TLSv1.2 TLSv1.3;
        ssl_certificate {identity};
        ssl_certificate_key {identity};
        {verify}
        location / {{
            proxy_pass {to};
            proxy_buffering off;
            proxy_set_header X-Client $ssl_client_s_dn;
        }}
    }}
}}
"""


class SecureUpstream(Upstream):
    """This speaks TLS, and ends the handshake of a caller whom `clients` did not certify."""

    def __init__(self, identity, clients=None, newest=ssl.TLSVersion.TLSv1_3):
        super().__init__()
        self.url = self.url.replace("http", "https")
        context = server_context(identity, clients)
        context.maximum_version = newest
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)


def server_context(identity, clients=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.TemporaryDirectory() as folder:
        context.load_cert_chain(identity.save(Path(folder, "identity.pem")))
    if clients:
        context.load_verify_locations(cadata=clients.certificate)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def serving(command, port, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            eventually(lambda: is_listening(port) or process.poll() is not None)
            assert process.poll() is None
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def nginx(folder, to, identity, clients=None):
    """Serve `to` over TLS, and yield the port. With `clients`, callers need its certificate."""
    port = free_port()
    (folder := folder / f"nginx-{port}").mkdir()
    verify = ""
    if clients:
        verify = f"ssl_verify_client on; ssl_client_certificate {clients.save(folder / 'ca.pem')};"
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    site = _SITE.format(
        temporary="".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds),
        port=port,
        identity=identity.save(folder / "identity.pem"),
        verify=verify,
        to=to,
    )
    (config := folder / "nginx.conf").write_text(_NGINX.format(folder=folder, block=site))
    with serving(["/usr/sbin/nginx", "-e", "stderr", "-c", config], port):
        yield port


@contextlib.contextmanager
def tinyproxy(folder, *settings):
    """Yield the URL of a proxy, with the login that it asks for."""
    port = free_port()
    (hosts := folder / "hosts").write_text(f"127.0.0.1 {HIDDEN_HOST}\n")
    login = f"BasicAuth {PROXY_LOGIN.replace(':', ' ')}"
    lines = [f"Port {port}", "Listen 127.0.0.1", "LogLevel Critical", login, *settings]
    (config := folder / f"tinyproxy-{port}.conf").write_text("\n".join(lines) + "\n")
    wrapper = next(Path("/usr/lib").glob("*/libnss_wrapper.so"))
    env = os.environ | NO_DNS | {"LD_PRELOAD": str(wrapper), "NSS_WRAPPER_HOSTS": str(hosts)}
    with serving(["/usr/bin/tinyproxy", "-d", "-c", config], port, env=env):
        yield f"http://{PROXY_LOGIN}@127.0.0.1:{port}"


@contextlib.contextmanager
def behind_tls(port, identity):
    """Put TLS in front of a port, since tinyproxy speaks none, and yield the new port."""
    context = server_context(identity)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                contextlib.suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", port)) as inner,
            ):
                while data := (ready := select.select([outer, inner], [], [])[0][0]).recv(65536):
                    (inner if ready is outer else outer).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def without_dns(monkeypatch, **known):
    """Let this process resolve only loopback, and these names."""
    real = socket.getaddrinfo

    def look_up(host, *args, **kwargs):
        name = host.decode() if isinstance(host, bytes) else host
        if (name := known.get(name, name)) == "localhost" or name.startswith("127."):
            return real(name, *args, **kwargs)
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


def post(url, tls=None, body=b"{}", reuse=False):
    """Make one request, and return its reply or its failure, and whether it counts as sent."""
    request = outbound.Request(
        "POST", url, {"Content-Type": "application/json"}, body, tls or Tls()
    )
    progress, deadline = outbound.Progress(), time.monotonic() + 20
    try:
        ended = outbound.exchange(request, progress, deadline=deadline, max_bytes=999, reuse=reuse)
    except outbound.ExchangeFailed as failed:
        ended = failed
    return ended, progress.sent


def post_as_mcp(url, tls=None, body=b"{}", target_url=None, **headers):
    async def run():
        transport = GuardedTransport(Target(target_url or url, tls=asdict(tls or Tls())))
        async with httpx2.AsyncClient(transport=transport, timeout=20) as client:
            return await client.post(
                url, content=body, headers={"Content-Type": "text/plain", **headers}
            )

    # This thread may have an event loop of its own.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, run()).result()
