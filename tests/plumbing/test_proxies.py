"""The standard variables choose a proxy, and a proxy's own errors are told from the upstream's."""

import base64
import ipaddress
import os

import pytest

from plumbing.http import addresses, causes
from plumbing.http.proxies import proxy_for
from tests.support.networks import post, without_dns
from tests.support.upstream import Response


@pytest.fixture
def variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    without_dns(monkeypatch, **{"guarded.test": "127.0.0.2"})
    return lambda **values: [monkeypatch.setenv(*pair) for pair in values.items()]


@pytest.mark.parametrize(
    ("given", "for_http", "for_https"),
    [
        ({}, "None", "None"),
        ({"HTTPS_PROXY": "http://a:3128"}, "None", "a:3128"),
        ({"HTTP_PROXY": "a:3128/"}, "a:3128", "None"),
        ({"https_proxy": "http://a", "HTTPS_PROXY": "http://b"}, "None", "a:80"),
        ({"https_proxy": "", "HTTPS_PROXY": "http://b"}, "None", "None"),
        ({"ALL_PROXY": "https://a", "HTTP_PROXY": "http://[fd00::1]:1"}, "[fd00::1]:1", "a:443"),
        ({"all_proxy": "socks5://a", "http_proxy": "b:1", "https_proxy": "b:2"}, "b:1", "b:2"),
    ],
)
def test_which_proxy_is_chosen(variables, given, for_http, for_https):
    variables(**given)
    assert str(proxy_for("http", "shop.test", 80)) == for_http
    assert str(proxy_for("https", "shop.test", 443)) == for_https


@pytest.mark.parametrize(
    ("no_proxy", "direct", "proxied"),
    [
        ("", "localhost app.localhost. 127.0.0.9 ::1 ::ffff:127.0.0.1", "localhost.test 10.0.0.1"),
        ("*", "shop.test 10.0.0.1", ""),
        ("a.test, Shop.TEST", "shop.test api.shop.test. SHOP.test", "myshop.test shop.test.x"),
        (".shop.test", "shop.test api.shop.test", "myshop.test"),
        ("*.shop.test", "api.shop.test", "myshop.test"),
        ("shop.test:443 a.test:8443", "shop.test", "a.test"),
        ("10.0.0.0/8,192.168.1.7:443", "10.2.3.4 192.168.1.7", "11.0.0.1 192.168.1.70 shop.test"),
        ("fd00::/8,[fc00::1]:443,fc00::2", "fd00::5 fc00::1 fc00::2", "fc00::3 10.0.0.1"),
        ("0.1, ,., 10.0.0.0/99", "", "10.0.0.1 shop.test"),
    ],
)
def test_which_hosts_go_round_it(variables, no_proxy, direct, proxied):
    variables(HTTPS_PROXY="http://proxy:3128", NO_PROXY=no_proxy)
    hosts = [*direct.split(), *proxied.split()]
    assert [host for host in hosts if proxy_for("https", host, 443)] == proxied.split()


def test_its_login_is_percent_decoded_and_never_shown(variables):
    variables(HTTPS_PROXY="http://corp%5Cme:p%40ss%2F%C3%A9@proxy:3128")
    proxy = proxy_for("https", "shop.test", 443)
    encoded = proxy.headers["Proxy-Authorization"].removeprefix("Basic ")
    assert base64.b64decode(encoded).decode() == "corp\\me:p@ss/é"
    assert encoded not in f"{proxy} {proxy!r}"


@pytest.mark.parametrize("url", ["socks5://me:hush@a:1", "http://me:1/hush@a", "me:hush@a:port"])
def test_a_proxy_that_cannot_be_used_is_not_gone_round(variables, url):
    variables(ALL_PROXY=url)
    failed, sent = post("https://shop.test/")
    assert "ALL_PROXY must be an http:// or https:// URL" in failed.cause
    assert "hush" not in failed.cause
    assert not sent


@pytest.mark.parametrize(
    ("status", "headers", "cause", "counts_as_sent"),
    [
        (407, {}, "wants other credentials", False),
        (403, {"X-Squid-Error": "ERR_ACCESS_DENIED 0"}, "the proxy refused (HTTP 403)", False),
        (503, {"Proxy-Status": "p; error=connection_terminated"}, "got no reply", True),
        (502, {}, "got no reply (HTTP 502)", True),
        (504, {}, "got no reply (HTTP 504)", True),
    ],
)
def test_a_proxys_own_answer_is_no_reply(
    variables, upstream, status, headers, cause, counts_as_sent
):
    variables(HTTP_PROXY=upstream.url)
    upstream.on("/put", Response("10.1.2.3 is down", status, headers))
    failed, sent = post("http://shop.test/put")
    assert upstream.requests[0].target == "http://shop.test/put"
    assert cause in failed.cause
    assert sent == counts_as_sent


@pytest.mark.parametrize("status", [200, 401, 403, 429, 500, 503])
def test_the_upstreams_answer_passes(variables, upstream, status):
    variables(HTTP_PROXY=upstream.url)
    upstream.on("/put", Response("mine", status, {"Proxy-Status": "p; next-hop=shop"}))
    assert post("http://shop.test/put")[0].status == status


def test_a_name_that_we_can_resolve_is_checked_before_the_proxy_is_asked(
    variables, upstream, monkeypatch
):
    monkeypatch.setattr(addresses, "FORBIDDEN_NETWORKS", [ipaddress.ip_network("127.0.0.2/32")])
    variables(ALL_PROXY=upstream.url)
    for scheme in ("http", "https"):
        with pytest.raises(addresses.ForbiddenAddress):
            post(f"{scheme}://guarded.test/")
    assert upstream.requests == []


def test_a_cause_is_found_inside_groups_and_wrappers():
    wrapper = RuntimeError("All connection attempts failed")
    wrapper.__cause__ = ExceptionGroup("two", [ConnectionRefusedError(111, "Connect call failed")])
    assert causes.cause_of(ExceptionGroup("tasks", [wrapper])) == "the connection was refused"
    assert causes.cause_of(ExceptionGroup("tasks", [ValueError("No\nlist.")])) == "No list."
    assert causes.cause_of(ExceptionGroup("tasks", [KeyError()])) == "KeyError"
