"""A TLS connection trusts what it is told to, presents its certificate, and says why it failed."""

import ssl
import subprocess
import sys

import httpx2
import pytest

from plumbing.http import causes, pem
from plumbing.http.tls import Tls, check_identity, context
from plumbing.mcp.targets import MAX_MESSAGE_BYTES
from tests.ports import free_port
from tests.support.certificates import Authority
from tests.support.networks import SecureUpstream, post, post_as_mcp, without_dns
from tests.support.upstream import Response

CA, OTHER = Authority(), Authority("Another CA")
SERVER, CLIENT = CA.issue("127.0.0.1", "localhost"), CA.issue("gateway")
TRUSTING = Tls(CA.certificate)


def presenting(issued):
    return Tls(CA.certificate, issued.certificate, issued.key)


def both_fail_unsent(url, tls, cause, body=b"{}"):
    failed, sent = post(f"{url}/put?token=hush", tls, body)
    with pytest.raises(httpx2.ConnectError) as raised:
        post_as_mcp(f"{url}/put?token=hush", tls, body)
    assert not sent
    for said in (failed.cause, causes.cause_of(raised.value)):
        assert said.startswith(url.partition("//")[2])
        assert cause in said
        assert "hush" not in said


@pytest.mark.parametrize(
    ("identity", "cause"),
    [
        (OTHER.issue("127.0.0.1"), "its certificate is not trusted"),
        (CA.issue("shop.test"), "its certificate is for another name"),
        (CA.issue("127.0.0.1", days=-1), "its certificate has expired"),
    ],
)
def test_a_bad_certificate_is_named(identity, cause):
    with SecureUpstream(identity) as server:
        both_fail_unsent(server.url, TRUSTING, cause)
    assert server.requests == []


def test_other_causes_are_named(upstream, monkeypatch):
    without_dns(monkeypatch)
    both_fail_unsent(f"https://127.0.0.1:{free_port()}", TRUSTING, "the connection was refused")
    both_fail_unsent("https://shop.test:443", TRUSTING, "not found in DNS")
    both_fail_unsent(upstream.url.replace("http", "https"), TRUSTING, "does not speak TLS")


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize(
    ("tls", "cause"),
    [
        (TRUSTING, "a client certificate"),
        (presenting(OTHER.issue("gateway")), "did not accept the client certificate"),
        (presenting(CA.issue("gateway", days=-1)), "client certificate, which has expired"),
    ],
)
def test_a_refused_client_certificate_means_that_nothing_was_sent(version, tls, cause):
    with SecureUpstream(SERVER, clients=CA, newest=version) as server:
        both_fail_unsent(server.url, tls, cause)
        both_fail_unsent(server.url, tls, cause, body=b" " * 1_000_000)
        assert server.requests == []
        assert post(server.url, presenting(CLIENT))[0].status == 200
        assert post_as_mcp(server.url, presenting(CLIENT)).status_code == 200


def test_a_kept_connection_lends_its_identity_to_nobody():
    with SecureUpstream(SERVER, clients=CA) as server:
        for _ in range(2):
            assert post(server.url, presenting(CLIENT), reuse=True)[0].status == 200
        assert "client certificate" in post(server.url, TRUSTING, reuse=True)[0].cause
    assert len({request.client_port for request in server.requests}) == 1
    assert len(server.requests) == 2


def test_an_mcp_session_presents_its_certificate_to_its_own_origin_alone():
    with SecureUpstream(SERVER, clients=CA) as server, pytest.raises(httpx2.ConnectError) as raised:
        post_as_mcp(server.url, presenting(CLIENT), target_url="https://127.0.0.1:9/mcp")
    assert "requires a client certificate" in str(raised.value)


def test_only_an_event_stream_that_was_asked_for_may_outgrow_the_cap(upstream):
    events = b"data: %b\n\n" % (b"x" * MAX_MESSAGE_BYTES)
    upstream.on("/", Response(events, headers={"Content-Type": "text/event-stream"}))
    assert post_as_mcp(upstream.url, Accept="text/event-stream").content == events
    with pytest.raises(httpx2.ReadError, match="too large"):
        post_as_mcp(upstream.url)


def test_a_context_is_built_once():
    assert context(presenting(CLIENT)) is context(presenting(CLIENT))


@pytest.mark.parametrize(
    "name", ["CALLWARDEN_CA_FILE", "SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE"]
)
def test_the_operators_variables_name_authorities(name, tmp_path):
    ours, system = CA.save(tmp_path / "ca.pem"), OTHER.save(tmp_path / "system")
    subprocess.run(["openssl", "rehash", tmp_path], check=True)
    env = {"SSL_CERT_FILE": system, name: tmp_path if name.endswith("DIR") else ours}
    script = (
        "import sys; from plumbing.http.outbound import Request, deliver;"
        "print([not deliver(Request('GET', url, {}), timeout_s=20) for url in sys.argv[1:]])"
    )
    with SecureUpstream(SERVER) as private, SecureUpstream(OTHER.issue("127.0.0.1")) as public:
        command = [sys.executable, "-c", script, private.url, public.url]
        reached = subprocess.check_output(command, env=env, text=True).strip()
    assert reached == str([True, name != "SSL_CERT_FILE"])


@pytest.mark.parametrize("line_break", ["\r\n", " ", "", "\\n"])
def test_pem_is_read_however_its_lines_were_folded(line_break):
    both = f"\ufeffBag Attributes\n{CLIENT.certificate}{CLIENT.key}".replace("\n", line_break)
    with SecureUpstream(SERVER, clients=CA) as server:
        tls = Tls(CA.certificate.replace("\n", line_break), both, pem.key_on_one_line(both))
        assert post(server.url, tls)[0].status == 200


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (SERVER.key, "does not belong"),
        (CLIENT.key.splitlines()[0], "one whole private key"),
        (CLIENT.key + SERVER.key, "one whole private key"),
        (CLIENT.key.replace("EC PRIVATE", "ENCRYPTED PRIVATE"), "passphrase"),
    ],
    ids=["another", "cut short", "two", "encrypted"],
)
def test_a_key_that_cannot_be_used_is_refused(key, cause):
    with pytest.raises(ValueError, match=cause):
        check_identity(Tls(certificate=CLIENT.certificate, key=key))
