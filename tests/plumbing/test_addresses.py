"""Outbound connections are refused for forbidden addresses, which no test here connects to."""

import ipaddress
import socket
import time

import pytest

from plumbing.http import addresses, outbound
from plumbing.mcp.survey import survey
from plumbing.mcp.targets import Target


def test_a_name_that_resolves_to_a_link_local_address_is_refused(monkeypatch):
    answers = [(0, 0, 0, "", (address, 80)) for address in ("10.0.0.1", "169.254.0.9")]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **kwargs: answers)
    with pytest.raises(addresses.ForbiddenAddress):
        addresses.resolve("tools.example", 80)


def test_every_connection_goes_through_that_check(monkeypatch, upstream):
    monkeypatch.setattr(addresses, "FORBIDDEN_NETWORKS", [ipaddress.ip_network("127.0.0.0/8")])
    url = upstream.url.replace("127.0.0.1", "localhost")
    with pytest.raises(addresses.ForbiddenAddress):
        outbound.exchange(
            outbound.Request("GET", url, {}),
            outbound.Progress(),
            deadline=time.monotonic() + 5,
            max_bytes=9,
            reuse=False,
        )
    with pytest.raises(ValueError, match="link-local"):
        survey(Target(url))
    assert upstream.requests == []
