"""Every way out works behind a real proxy, with a private CA and nginx asking for a certificate."""

import os
import re
import subprocess
import sys
from urllib.parse import urlsplit

import httpx2
import pytest
from aiosmtpd.controller import Controller
from standardwebhooks.webhooks import Webhook

from tests.ports import free_port
from tests.support import sdk_server
from tests.support.certificates import Authority
from tests.support.clients import Agent, Staff, outcome
from tests.support.corpus import ROOT
from tests.support.networks import (
    HIDDEN_HOST,
    NO_DNS,
    PROXY_LOGIN,
    behind_tls,
    nginx,
    post,
    post_as_mcp,
    server_context,
    serving,
    tinyproxy,
    without_dns,
)
from tests.support.policies import contract, policy, read, write
from tests.support.provider import Provider
from tests.support.stack import Stack
from tests.support.waiting import eventually

# The operator trusts the first for everything. Only an upstream's `tls` can trust the second.
COMPANY, PARTNER = Authority("Company CA"), Authority("Partner CA")
CLIENT, SIGN_ON = PARTNER.issue("gateway"), COMPANY.issue("sign-on")
PRESENTING = {"client_certificate": CLIENT.certificate, "client_key": {"secret": "key"}}
QUICK = contract(backoff={"initial_ms": 10})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("network")


@pytest.fixture(scope="module")
def proxy(folder):
    with tinyproxy(folder) as url:
        yield url


@pytest.fixture(scope="module")
def issuer(folder):
    """Give the address of the sign-on provider, which wants a client certificate."""
    behind, identity = os.environ["CALLWARDEN_OIDC_ISSUER"], COMPANY.issue(HIDDEN_HOST)
    with nginx(folder, behind, identity, clients=COMPANY) as port:
        yield f"https://{HIDDEN_HOST}:{port}"


@pytest.fixture(scope="module")
def company(folder, proxy, issuer):
    """Give an installation whose only way out is the proxy."""
    env = {name: "" for name in os.environ if name.lower().endswith("_proxy")} | NO_DNS
    env |= {
        "https_proxy": proxy,
        "http_proxy": proxy,
        "CALLWARDEN_CA_FILE": str(COMPANY.save(folder / "company.pem")),
        "CALLWARDEN_OIDC_ISSUER": issuer,
        "CALLWARDEN_OIDC_CLIENT_CERT_FILE": str(SIGN_ON.save(folder / "sign-on.pem")),
        "CALLWARDEN_SMTP_URL": f"smtp+starttls://127.0.0.1:{free_port()}",
        "CALLWARDEN_WORKER_PROCESSES": "4",
    }
    with Stack(folder / "data", env=env) as stack:
        stack.apply(policy("http://127.0.0.1:9"))
        stack.bot = Agent(stack, stack.cli("key", "bot"))
        stack.auditor = Staff(stack, stack.cli("user", "a", "--role", "auditor", "--token"))
        yield stack
        assert PROXY_LOGIN.partition(":")[2] not in stack.output
        assert "Traceback" not in stack.output


def store_key(company, url):
    company.cli("secret", "key", "--url", url, stdin=CLIENT.key)


def cause_of(company, result):
    events = company.auditor.events(call=result["call"])
    [cause] = [event["detail"]["cause"] for event in events if "cause" in event["detail"]]
    return cause


def test_each_fault_of_an_http_upstream_is_named_to_staff_until_it_works(company, upstream, folder):
    with nginx(folder, upstream.url, PARTNER.issue(HIDDEN_HOST), clients=PARTNER) as port:
        url = f"https://{HIDDEN_HOST}:{port}"
        store_key(company, url)
        trusting = {"ca": PARTNER.certificate}
        for tls, cause in [(None, "is not trusted"), (trusting, "requires a client certificate")]:
            company.apply(policy(url, write(**QUICK), upstream={"tls": tls}))
            result = company.bot.open().call("put")
            assert (outcome(result), result["effect"]) == ("UNAVAILABLE", "none")
            assert cause in cause_of(company, result)
            assert cause in company.output
            assert HIDDEN_HOST not in str(result)
        assert upstream.requests == []

        secret = {"env": "CALLWARDEN_SECRET_FROM_ENV"}
        oauth = {"token_url": f"{url}/token", "client_id": "app", "client_secret": secret}
        upstream.on("/token", {"access_token": "the-token"})
        access = {"tls": trusting | PRESENTING, "auth": {"oauth": oauth}}
        company.apply(policy(url, write(), upstream=access))
        assert company.bot.open().call("put", n=1)["data"] == {"echo": {"n": 1}}
    assert [request.headers["X-Client"] for request in upstream.requests] == ["CN=gateway"] * 2
    assert not any("Proxy-Authorization" in request.headers for request in upstream.requests)
    assert CLIENT.key.splitlines()[1] not in company.cli("export")


def test_plain_http_is_forwarded_and_the_proxys_error_page_is_not_shown(company, upstream):
    company.apply(policy(upstream.url.replace("127.0.0.1", HIDDEN_HOST), read(**QUICK)))
    assert company.bot.open().call("get", n=1)["data"] == {"echo": {"n": 1}}
    company.apply(policy(f"http://{HIDDEN_HOST}:{free_port()}", read(**QUICK)))
    result = company.bot.open().call("get")
    assert outcome(result) == "UNAVAILABLE"
    assert "tinyproxy" not in str(result)
    assert "through the proxy" in cause_of(company, result)


def test_an_mcp_server_is_imported_and_called(company, upstream, folder):
    behind = free_port()
    with (
        serving([sys.executable, sdk_server.__file__, str(behind)], behind),
        nginx(folder, f"http://127.0.0.1:{behind}", COMPANY.issue(HIDDEN_HOST), PARTNER) as port,
    ):
        url = f"https://{HIDDEN_HOST}:{port}/mcp"
        store_key(company, url)
        tool = write("post", http=None, **QUICK)
        company.apply(policy(url, tool, upstream={"kind": "mcp"}))
        assert "requires a client certificate" in company.run("import", "--upstream", "shop").stderr
        result = company.bot.open().call("post", to=upstream.url, n=1)
        assert "requires a client certificate" in cause_of(company, result)
        assert (outcome(result), result["effect"]) == ("UNAVAILABLE", "none")

        company.apply(policy(url, tool, upstream={"kind": "mcp", "tls": PRESENTING}))
        assert outcome(company.bot.open().call("post", to=upstream.url, n=2)) == "ok"
        assert "charge" in company.cli("import", "--upstream", "shop")
        # The next test cannot apply its policy over an unpublished draft.
        company.cli("publish")
    assert [request.json for request in upstream.requests] == [{"n": 2}]


def test_a_webhook_is_delivered(company, upstream, folder):
    with nginx(folder, upstream.url, COMPANY.issue(HIDDEN_HOST), clients=PARTNER) as port:
        url = f"https://{HIDDEN_HOST}:{port}/hook"
        store_key(company, url)
        company.cli("secret", "signing", "--url", url, stdin="c2lnbmluZy1zZWNyZXQ=")
        hooks = {"kind": "webhook", "urls": [url], "auth": {"signing": {"secret": "signing"}}}
        company.apply(policy("", write(http=None), upstream=hooks | {"tls": PRESENTING}))
        assert outcome(company.bot.open().call("put", n=1)) == "ok"
    [request] = upstream.requests
    assert Webhook("c2lnbmluZy1zZWNyZXQ=").verify(request.body, dict(request.headers))


def test_people_sign_on(company, issuer):
    with Provider() as provider:
        provider.claims = {"sub": "s1", "iss": issuer, "groups": ["audit"]}
        about = {
            "issuer": issuer,
            "jwks_uri": f"{issuer}/keys",
            "token_endpoint": f"{issuer}/token",
            # Only the browser goes here.
            "authorization_endpoint": f"{provider.url}/authorization",
        }
        provider.on("/.well-known/openid-configuration", about)
        with httpx2.Client(follow_redirects=True, trust_env=False, timeout=60) as browser:
            assert browser.get(f"{company.url}/sso/?next=/audit/").url.path == "/audit/"
    ours = [request for request in provider.requests if request.path != "/authorization"]
    assert [request.headers["X-Client"] for request in ours] == ["CN=sign-on"] * 3


def test_mail_trusts_the_operators_authority(company):
    received = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            received.append(envelope.rcpt_tos)
            return "250 OK"

    port = urlsplit(company.env["CALLWARDEN_SMTP_URL"]).port
    tls = {"tls_context": server_context(COMPANY.issue("127.0.0.1")), "require_starttls": True}
    server = Controller(Mailbox(), "127.0.0.1", port, server_hostname="localhost", **tls)
    send = "from django.core.mail import send_mail; send_mail('a', 'b', None, ['me@shop.test'])"
    server.start()
    try:
        python = Stack(company.data_dir, company.env, [sys.executable, "-m", "django"])
        python.cli("shell", "--no-imports", "-c", send)
    finally:
        server.stop()
    eventually(lambda: received == [["me@shop.test"]])


@pytest.fixture
def use_proxy(monkeypatch):
    without_dns(monkeypatch)
    monkeypatch.setenv("no_proxy", "")
    return lambda url: [monkeypatch.setenv(name, url) for name in ("http_proxy", "https_proxy")]


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("login", ["", "gate:wrong@"])
def test_a_proxy_that_wants_another_login_has_sent_nothing(use_proxy, proxy, scheme, login):
    use_proxy(proxy.replace(f"{PROXY_LOGIN}@", login))
    failed, sent = post(f"{scheme}://{HIDDEN_HOST}:{free_port()}/")
    assert "the proxy wants other credentials" in failed.cause
    assert not sent


def test_a_failed_tunnel_has_sent_nothing(use_proxy, proxy, folder):
    url = f"https://{HIDDEN_HOST}:{free_port()}/"
    with tinyproxy(folder, "ConnectPort 443") as strict:
        for way, cause in [
            (proxy, "the proxy could not reach it"),
            (strict, "the proxy refused (HTTP 403)"),
            (f"http://127.0.0.1:{free_port()}", "the connection was refused"),
        ]:
            use_proxy(way)
            failed, sent = post(url)
            assert cause in failed.cause
            assert not sent
            with pytest.raises(httpx2.ConnectError, match=re.escape(cause)):
                post_as_mcp(url)


def test_a_proxy_may_itself_speak_tls(company, proxy, upstream, folder):
    script = (
        "import sys; from tests.support.networks import post, post_as_mcp;"
        "print([(post(url)[0].status, post_as_mcp(url).status_code) for url in sys.argv[1:]])"
    )
    with (
        behind_tls(urlsplit(proxy).port, COMPANY.issue("127.0.0.1")) as front,
        nginx(folder, upstream.url, COMPANY.issue(HIDDEN_HOST)) as port,
    ):
        way = f"https://{PROXY_LOGIN}@127.0.0.1:{front}"
        env = company.env | {"https_proxy": way, "http_proxy": way}
        urls = [f"https://{HIDDEN_HOST}:{port}", upstream.url.replace("127.0.0.1", HIDDEN_HOST)]
        said = subprocess.check_output([sys.executable, "-c", script, *urls], env=env, cwd=ROOT)
    assert said.decode().strip() == str([(200, 200)] * 2)
