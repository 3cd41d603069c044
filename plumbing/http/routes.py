"""Work out how an origin is reached: directly or through a proxy, and with which TLS settings."""

import contextlib
import http.client
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import SplitResult, urlsplit

from urllib3 import exceptions
from urllib3.connection import HTTPConnection, HTTPSConnection, ProxyConfig

from plumbing.http import addresses, causes, proxies
from plumbing.http.tls import Tls, context

_MAX_REFUSAL_PAGE_BYTES = 2000
_HANDSHAKE_S = 1


@dataclass(frozen=True)
class Route:
    """A route is the way to one origin. Every outbound HTTP request takes one."""

    origin: str
    tls: Tls
    # This is for an address that a stranger chose, which must not lead into our own network.
    public_only: bool = False

    def __str__(self) -> str:
        with contextlib.suppress(causes.NotPassedOn):
            if self.proxy:
                return f"{self._parts.netloc}, through the proxy {self.proxy}"
        return self._parts.netloc

    @cached_property
    def _parts(self) -> SplitResult:
        return urlsplit(self.origin)

    @property
    def host(self) -> str:
        return self._parts.hostname or ""

    @property
    def port(self) -> int:
        return self._parts.port or 0

    @property
    def is_https(self) -> bool:
        return self._parts.scheme == "https"

    @cached_property
    def proxy(self) -> proxies.Proxy | None:
        return proxies.proxy_for(self._parts.scheme, self.host, self.port)

    @property
    def forwarding_proxy(self) -> proxies.Proxy | None:
        """Return the proxy if it is handed the request itself. HTTPS goes through a tunnel."""
        return None if self.is_https else self.proxy

    def context(self) -> ssl.SSLContext:
        return context(self.tls)

    def proxy_context(self) -> ssl.SSLContext | None:
        """Return the context for a proxy that speaks TLS, which an upstream has no say in."""
        return context(Tls()) if self.proxy and self.proxy.scheme == "https" else None

    def checked_hosts(self) -> list[str]:
        """Return what to connect to: the checked addresses, or the name for a proxy to look up."""
        try:
            if self.proxy is None:
                return addresses.resolve(self.host, self.port)
        except UnicodeError:
            raise causes.NotPassedOn("a part of the name is empty or too long for DNS") from None
        addresses.check_proxied_host(self.host)
        return [self.host]

    def connect(self, timeout: float) -> HTTPConnection:
        *others, last = hosts = self.checked_hosts()
        if self.public_only and not all(map(addresses.is_public, hosts)):
            raise addresses.PrivateAddress(self.host)
        for host in others:
            with contextlib.suppress(exceptions.NewConnectionError):
                return self._connect_to(host, timeout)
        return self._connect_to(last, timeout)

    def check_handshake(self) -> None:
        """Connect without sending a request, and raise if the server refuses our certificate."""
        try:
            with contextlib.closing(self.connect(_HANDSHAKE_S)) as connection:
                connection.sock.recv(1)
        except (OSError, exceptions.HTTPError, http.client.HTTPException) as error:
            if causes.was_not_delivered(error):
                raise

    def check_reply(self, status: int, headers: Mapping[str, str]) -> None:
        """Raise if the reply is a proxy's own."""
        if self.forwarding_proxy:
            proxies.check_forwarded_reply(status, headers)

    def refusal_page_bytes(self, status: int, headers: Mapping[str, str]) -> int:
        """Return the size of a reply that may be a page about our certificate, or else 0."""
        length = headers.get("content-length", "")
        is_page = self.is_https and status == 400 and "html" in headers.get("content-type", "")
        size = int(length) if is_page and length.isdecimal() and len(length) < 10 else 0
        return size if size <= _MAX_REFUSAL_PAGE_BYTES else 0

    def _connect_to(self, host: str, timeout: float) -> HTTPConnection:
        proxy, proxy_context = self.proxy, self.proxy_context()
        peer = (proxy.host, proxy.port) if proxy else (host, self.port)
        connection: HTTPConnection
        if self.is_https:
            connection = HTTPSConnection(
                *peer,
                timeout=timeout,
                ssl_context=self.context(),
                server_hostname=self.host,
                proxy_config=ProxyConfig(proxy_context, False, None, None),
            )
            if proxy:
                headers = {"Host": self._parts.netloc, **proxy.headers}
                connection.set_tunnel(host, self.port, headers, proxy.scheme)
        elif proxy_context:
            connection = HTTPSConnection(*peer, timeout=timeout, ssl_context=proxy_context)
        else:
            connection = HTTPConnection(*peer, timeout=timeout)
        try:
            connection.connect()
        except BaseException:
            connection.close()
            raise
        return connection
