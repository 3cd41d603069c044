"""Refuse the addresses that no outbound connection may reach: link-local and cloud metadata ones.

Private and loopback addresses are allowed, since that is where most tools live.
"""

import contextlib
import functools
import ipaddress
import socket
import threading
import time

FORBIDDEN_NETWORKS = [
    ipaddress.ip_network(network)
    for network in (
        "169.254.0.0/16",
        "fe80::/10",
        "fd00:ec2::/32",  # AWS
        "fd20:ce::254/128",  # Google
        "100.100.100.200/32",  # Alibaba
        "168.63.129.16/32",  # Azure
        "192.0.0.192/32",  # Oracle
    )
]
_FORBIDDEN_NAMES = {"metadata", "metadata.google.internal", "metadata.goog", "instance-data"}
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_LOOK_UP_S, _REMEMBERED_S = 1, 60


class ForbiddenAddress(ValueError):
    def __init__(self, host: str) -> None:
        super().__init__(f"{host} is a link-local or cloud metadata address, which is refused.")


class PrivateAddress(ValueError):
    def __init__(self, host: str) -> None:
        super().__init__(f"{host} is not known to be a public address, so it is refused.")


def check_host(host: str) -> None:
    """Judge a host as it is written, without asking DNS."""
    address = literal(host)
    if host.lower().rstrip(".") in _FORBIDDEN_NAMES or (
        address and any(address in network for network in FORBIDDEN_NETWORKS)
    ):
        raise ForbiddenAddress(host)


def resolve(host: str, port: int) -> list[str]:
    """Return the host's addresses, all checked. Connect to these: a second look-up could differ."""
    check_host(host)
    found = [str(info[4][0]) for info in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]
    for address in found:
        check_host(address)
    return list(dict.fromkeys(found))


def check_proxied_host(host: str) -> None:
    """Judge a host that a proxy will look up, by its name and by what our own DNS says of it.

    Often only the proxy knows the name, and our DNS may not answer at all. Neither is a refusal.
    """
    check_host(host)
    for address in _known_addresses(host, time.monotonic() // _REMEMBERED_S):
        check_host(address)


def is_public(host: str) -> bool:
    """Say whether an address, or every address that our DNS gives for a name, is public."""
    if address := literal(host):
        return address.is_global
    known = _known_addresses(host, time.monotonic() // _REMEMBERED_S)
    return bool(known) and all(map(is_public, known))


@functools.lru_cache(1000)
def _known_addresses(host: str, period: float) -> list[str]:
    found: list[str] = []

    def look_up() -> None:
        with contextlib.suppress(OSError, UnicodeError):
            found.extend(str(info[4][0]) for info in socket.getaddrinfo(host, None))

    # A look-up cannot be given a timeout. An answer that comes late serves the next connection.
    thread = threading.Thread(target=look_up, daemon=True)
    thread.start()
    thread.join(_LOOK_UP_S)
    return found


def is_loopback(host: str) -> bool:
    """Say whether the host, as it is written, is this machine."""
    if address := literal(host):
        return address.is_loopback or address.is_unspecified
    return f".{host}".lower().rstrip(".").endswith(".localhost")


def literal(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Return the address that the host spells, or None if it is a name."""
    # As the system reads it, which includes decimal, octal and hexadecimal spellings.
    with contextlib.suppress(OSError, ValueError):
        return ipaddress.IPv4Address(socket.inet_aton(host.rstrip(".")))
    try:
        address = ipaddress.IPv6Address(host.strip("[]").partition("%")[0])
    except ValueError:
        return None
    if address in _NAT64:
        return ipaddress.IPv4Address(address.packed[-4:])
    return address.ipv4_mapped or address.sixtofour or address
