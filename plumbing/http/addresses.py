"""Refuse the addresses that no outbound connection may reach: link-local and cloud metadata ones.

Private and loopback addresses are allowed, since that is where most tools live.
"""

import contextlib
import ipaddress
import socket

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


class ForbiddenAddress(ValueError):
    def __init__(self, host: str) -> None:
        super().__init__(f"{host} is a link-local or cloud metadata address, which is refused.")


def check_host(host: str) -> None:
    """Judge a host as it is written, without asking DNS."""
    address = _literal(host)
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


def _literal(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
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
