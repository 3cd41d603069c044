"""The gateway works behind nginx with TLS, configured as the manual says."""

import subprocess
import sys

import httpx2
import pytest
from django.conf import settings
from playwright.sync_api import expect

from tests.ports import free_port
from tests.support.browser import sign_in
from tests.support.clients import Agent, Staff, outcome
from tests.support.corpus import ROOT
from tests.support.policies import policy, risky

PASSWORD = "a long enough password"
NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate {folder}/cert.pem;
        ssl_certificate_key {folder}/key.pem;
        {documented}
    }}
}}
"""


@pytest.fixture
def proxied(own_stack, tmp_path):
    """Give the public address of an nginx that is set up as the docs say."""
    port = free_port()
    own_stack.env["CALLWARDEN_URL"] = f"https://localhost:{port}"
    guide = (ROOT / "docs/guides/production.md").read_text()
    documented = guide.split("```nginx")[1].split("```")[0]
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (config := tmp_path / "nginx.conf").write_text(
        NGINX.format(
            folder=tmp_path,
            port=port,
            temporary="".join(f"{kind}_temp_path {tmp_path}/{kind};" for kind in kinds),
            documented=documented.replace("8000", str(own_stack.port)),
        )
    )
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem"
    subprocess.run(
        [*certify.split(), "-out", "cert.pem"], cwd=tmp_path, check=True, capture_output=True
    )
    with subprocess.Popen(["/usr/sbin/nginx", "-e", "stderr", "-c", config]) as nginx:
        yield own_stack.env["CALLWARDEN_URL"]
        nginx.terminate()


def test_the_console_its_socket_and_the_api_work_through_it(own_stack, proxied, upstream, chromium):
    own_stack.start().apply(policy(upstream.url, risky()))
    own_stack.cli("user", "staff", "--role", "reviewer", "--role", "auditor", stdin=PASSWORD)
    assert own_stack.http.get("/admin/login/").headers["location"].startswith("https://")
    own_stack.http = httpx2.Client(base_url=proxied, verify=False, trust_env=False, timeout=60)
    task = Agent(own_stack, own_stack.cli("key", "bot")).open()
    with chromium.new_context(base_url=proxied, ignore_https_errors=True) as context:
        page = sign_in(context.new_page(), "staff", PASSWORD, "/approvals/")
        expect(page.locator("#connection")).to_have_text("Live")
        turn = task.hold()
        page.locator("#queue li a").click()
        page.get_by_role("button", name="Approve").first.click()
        assert outcome(task.result(turn)) == "ok"
        assert all(cookie["secure"] for cookie in context.cookies())
    assert "max-age" in own_stack.http.get("/admin/login/").headers["strict-transport-security"]

    task.turn(*[{"tool": "nothing"}] * 101)
    staff = Staff(own_stack, own_stack.cli("user", "staff", "--token"))
    assert staff.get("/audit/events").json()["next"].startswith(proxied)
    check = [sys.executable, ROOT / "manage.py", "check", "--deploy", "--fail-level", "WARNING"]
    done = subprocess.run(check, env=own_stack.env, capture_output=True, text=True)
    assert "no issues (1 silenced)" in done.stdout, done.stderr
    # That one warns of any http:// redirect, which a host on the loopback needs (RFC 8252).
    assert settings.SILENCED_SYSTEM_CHECKS == ["oauth2_provider.W008"]
