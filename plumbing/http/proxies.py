"""Choose the proxy for an origin, from the standard environment variables."""

import base64
import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes, urlsplit

from plumbing.http import addresses, causes

_DEFAULT_PORTS = {"http": 80, "https": 443}
_WITH_A_PORT = re.compile(r"(\[.*\]|[^:]*):([0-9]{1,5})")
_SIGNS_OF_A_PROXYS_ERROR = {
    "proxy-status": re.compile(r";\s*error="),  # RFC 9209
    "x-squid-error": re.compile("ERR_"),
    "server": re.compile("^(squid|tinyproxy)"),
}


@dataclass(frozen=True)
class Proxy:
    scheme: str
    host: str
    port: int
    headers: Mapping[str, str] = field(repr=False)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def proxy_for(scheme: str, host: str, port: int) -> Proxy | None:
    """Return the proxy to use, or None to connect directly.

    A variable that cannot be used raises NotPassedOn, since going round the proxy may be forbidden.
    """
    name = next(filter(_setting, [f"{scheme}_proxy", "all_proxy"]), None)
    if name is None or addresses.is_loopback(host):
        return None
    exempt = _setting("no_proxy").lower().replace(",", " ").split()
    if any(_covers(entry, host.lower().rstrip("."), port) for entry in exempt):
        return None
    try:
        return _parse(_setting(name))
    except ValueError:
        raise causes.NotPassedOn(
            f"{name.upper()} must be an http:// or https:// URL, with any password "
            "percent-encoded. SOCKS is not supported"
        ) from None


def check_forwarded_reply(status: int, headers: Mapping[str, str]) -> None:
    """Raise if the reply to a plain HTTP request is the proxy's word, and not the upstream's.

    Such a reply does not come through a tunnel, so only its status and headers show who wrote it.
    """
    is_signed = any(sign.search(headers.get(n, "")) for n, sign in _SIGNS_OF_A_PROXYS_ERROR.items())
    if status == 407 or (is_signed and 400 <= status < 500):
        raise causes.NotPassedOn(causes.proxy_refusal(status))
    if status in (502, 504) or (is_signed and status >= 500):
        raise causes.ProxyFailed(f"the proxy, or a gateway behind it, got no reply (HTTP {status})")


def _setting(name: str) -> str:
    # Lower case wins, as with curl and Python.
    return os.environ.get(name, os.environ.get(name.upper(), "")).strip()


def _parse(url: str) -> Proxy:
    parts = urlsplit(url if "://" in url else f"http://{url}")
    # An unencoded / or # in a password would make the user's name pass for the host.
    if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or "@" in "".join(parts[2:]):
        raise ValueError
    headers = {}
    if parts.username is not None:
        pair = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
        headers["Proxy-Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    return Proxy(parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme], headers)


def _covers(entry: str, host: str, port: int) -> bool:
    """Say whether an entry of NO_PROXY covers the host. No name is looked up for this."""
    if with_port := _WITH_A_PORT.fullmatch(entry):
        return int(with_port[2]) == port and _covers(with_port[1], host, port)
    if entry == "*":
        return True
    if address := addresses.literal(host):
        try:
            return address in ipaddress.ip_network(re.sub(r"[][]", "", entry), strict=False)
        except ValueError:
            return False
    return f".{host}".endswith(f".{entry.lstrip('*').strip('.')}")
