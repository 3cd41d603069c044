"""`connect` turns what people already have into published tools, and a key that may call them."""

import base64
import json
import re
import subprocess
import sys

import pytest

from plumbing.mcp import stdio_allowlist
from registry.models import Proposal, Tool
from registry.publishing import second_person_review
from registry.versions import policy_in_force
from tests.support.clients import call, outcome, outcomes, problem
from tests.support.connecting import refusal, run, sample_entry, saved, serve_shop, shop_document
from tests.support.databases import stored_text
from tests.support.mcp_clients import through, with_python
from tests.support.mcp_upstreams import serve_legacy
from tests.support.policies import NOWHERE, read
from tests.support.upstream import Response, Upstream

TOKEN = "a-token-for-the-shop"


def test_a_document_gives_reads_that_run_and_writes_that_wait(gateway, upstream, connect, tmp_path):
    agent, said = connect(saved(tmp_path / "api.json", shop_document()), "--url", upstream.url)
    assert re.search(r"Run unheld.*: list_refunds\n.*Held for a person: refund, purge", said)
    assert "No existing key gains" in said and agent.key not in said and "/welcome/" not in said
    shell = said.partition("curl:\n")[2].partition("\n\n")[0].replace("YOUR_KEY", agent.key)
    assert '"status": "ok"' in subprocess.check_output(["bash", "-c", shell], text=True)

    task = agent.open("default", trusted=False)
    held = task.hold("refund", amount=20)
    assert [r.method for r in upstream.sent_to("/refunds")] == ["GET"]
    gateway.reviewer.approve(held)
    assert outcome(task.result(held)) == "ok"
    assert upstream.requests[-1].json == {"amount": 20}


def test_connecting_again_keeps_what_staff_chose(gateway, upstream, connect):
    serve_shop(upstream)
    first, _ = connect(upstream.url, "--only", "reading")
    assert list(policy_in_force().tools) == ["list_refunds"]
    Tool.objects.update(risk="high")
    assert "unpublished edits: change tool list_refunds" in refusal(upstream.url)
    run("publish")
    document = shop_document()
    document["paths"]["/refunds"]["get"]["summary"] = "New words."
    upstream.on("/openapi.json", document)
    _, said = connect(f"{upstream.url}/openapi.json", "--replace")
    assert "Updated, as their source has changed them: list_refunds" in said
    tool = policy_in_force().tools["list_refunds"]
    assert (tool.risk, tool.spec.description) == ("high", "New words.")
    assert list(policy_in_force().upstreams) == ["shop"]
    assert f"{first.key[:12]}… of default (callwarden connect) gains 2 tools" in said
    assert "The policy stays as it was" in connect(upstream.url)[1]


def test_keys_that_gain_tools_are_named_and_get_them_over_mcp_at_once(gateway, upstream, connect):
    gateway.publish(read())
    bot = gateway.bot
    serve_shop(upstream)
    first, said = connect(upstream.url, "--name", "refunds")
    assert f"{bot.key[:12]}… of bot gains 3 tools" in said

    def names():
        return {
            tool["name"] for tool in with_python(through(first), [("tools/list", {})])[0]["tools"]
        }

    assert "count" not in names() and "get" not in names()
    connect(serve_legacy(upstream))
    assert {"count", "refund"} <= names()
    assert "sample" in policy_in_force().upstreams


@pytest.mark.parametrize(
    ("scheme", "token", "header", "value"),
    [
        (
            {"type": "http", "scheme": "bearer"},
            f"Bearer {TOKEN}",
            "Authorization",
            f"Bearer {TOKEN}",
        ),
        ({"type": "apiKey", "in": "header", "name": "X-Key"}, TOKEN, "X-Key", TOKEN),
        (
            {"type": "http", "scheme": "basic"},
            f"me:{TOKEN}",
            "Authorization",
            f"Basic {base64.b64encode(f'me:{TOKEN}'.encode()).decode()}",
        ),
    ],
)
def test_a_token_is_sent_as_the_api_asks_and_only_to_it(
    upstream, connect, scheme, token, header, value
):
    security = {"security": [{"key": []}], "components": {"securitySchemes": {"key": scheme}}}
    with Upstream() as elsewhere:
        serve_shop(elsewhere, servers=[{"url": upstream.url}], **security)
        source = f"{elsewhere.url}/openapi.json"
        assert "only to an address that you give" in refusal(source, "--token", stdin=token)
        assert upstream.requests == []
        agent, said = connect(source, "--token", "--url", upstream.url, stdin=f"{token}\n")
        assert [request.headers[header] for request in elsewhere.requests] == [None, None]
    assert outcome(agent.open("default").call("list_refunds")) == "ok"
    assert upstream.requests[-1].headers[header] == value
    assert TOKEN not in said + run("export").stdout + stored_text()


@pytest.mark.parametrize(
    ("token", "value"), [(TOKEN, f"Bearer {TOKEN}"), (f"token {TOKEN}", f"token {TOKEN}")]
)
def test_an_api_that_prefers_a_password_is_given_a_token_too(upstream, connect, token, value):
    schemes = {
        "basic": {"type": "http", "scheme": "basic"},
        "key": {"type": "apiKey", "in": "header", "name": "Authorization"},
    }
    ways = [{name: []} for name in schemes]
    serve_shop(upstream, security=ways, components={"securitySchemes": schemes})
    connect(upstream.url, "--token", stdin=token)[0].open("default").call("list_refunds")
    assert upstream.requests[-1].headers["Authorization"] == value


def test_the_addresses_that_people_have_lead_to_the_tools(upstream, connect):
    serve_legacy(upstream)
    for path in ("/", "/openapi.json", "/docs/openapi.json"):
        upstream.on(path, Response(status=404))
    assert "sample: 3 tools" in connect(upstream.url.removeprefix("http://"))[1]
    upstream.on("/v1/swagger.json", shop_document())
    upstream.on("/docs", Response(b"<script>SwaggerUI({url: '/v1/swagger.json'})</script>"))
    _, said = connect(f"{upstream.url}/docs")
    assert "shop: 3 tools" in said and '"tool": "list_refunds"' in said
    with Upstream() as other:
        upstream.on("/docs", Response(f"<a href='{other.url}/openapi.json'>".encode()))
        assert "It is a web page" in refusal(f"{upstream.url}/docs")
        assert other.requests == []


def test_a_hosts_file_is_connected_server_by_server(gateway, upstream, connect, tmp_path):
    servers = {
        "work": sample_entry(gateway, env={"WORK_TOKEN": TOKEN}, excludeTools=["save"]),
        "home": sample_entry(gateway, env={"HOME_TOKEN": TOKEN}),
        "keyed": sample_entry(gateway, "--api-key", TOKEN),
        "remote": {"url": serve_legacy(upstream), "headers": {"Authorization": f"Bearer {TOKEN}"}},
        "broken": {"command": sys.executable, "args": ["-c", "exit('No licence.')"]},
    }
    file = tmp_path / "mcp.json"
    file.write_text(f'// Ours.\n{{"mcpServers": {json.dumps(servers)},}}')
    agent, said = connect(file)
    assert re.search(r"Left out the server broken: .*No licence", said)
    assert "Not connected, for the reasons at the top: broken" in said
    assert "Left out save: The file excludes it." in said
    assert len(stdio_allowlist.entry_paths()) == 3

    task = agent.open("default")
    work, home = (set(task.call(tool)["data"]["environment"]) for tool in ("reply", "home.reply"))
    assert (work - home, home - work) == ({"WORK_TOKEN"}, {"HOME_TOKEN"})
    assert outcomes(task.turn(call("remote.count", n=1))) == ["ok"]
    assert upstream.requests[-1].headers["Authorization"] == f"Bearer {TOKEN}"
    echoed = task.call("keyed.reply", result={"content": [{"type": "text", "text": TOKEN}]})
    assert outcome(echoed) == "ok" and TOKEN not in echoed["observation"]
    entries = "".join(path.read_text() for path in stdio_allowlist.entry_paths())
    assert TOKEN not in said + run("export").stdout + entries
    assert "The policy stays as it was" in connect(file)[1]


def test_a_variables_value_stays_out_of_the_policy(gateway, upstream, connect, tmp_path):
    url = serve_legacy(upstream)
    servers = {
        "local": sample_entry(gateway, "--dsn", "${HIDDEN}", "${HOME}"),
        "keyed": {"url": f"{url}?k=${{HIDDEN}}"},
        "plain": {"url": "${SITE}/mcp"},
    }
    file = saved(tmp_path / "mcp.json", {"mcpServers": servers})
    _, said = connect(file, HIDDEN="kept-in-a-variable", SITE=upstream.url, HOME=str(tmp_path))
    assert "Left out the server keyed: Its URL takes the variable HIDDEN" in said
    upstreams = policy_in_force().upstreams
    assert upstreams["local"].command[-3:] == ["--dsn", "[secret]", str(tmp_path)]
    assert upstreams["plain"].url == f"{upstream.url}/mcp"
    assert "kept-in-a-variable" not in said + stored_text()


def test_a_commands_secrets_go_to_no_other_command(gateway, connect, tmp_path):
    entry = sample_entry(gateway, env={"TOKEN": TOKEN})
    agent, _ = connect(saved(tmp_path / "mcp.json", {"mcpServers": {"sample": entry}}))
    [allowed], command = stdio_allowlist.entry_paths(), [entry["command"], *entry["args"], "more"]
    moved = json.dumps({"upstreams": [{"name": "sample", "kind": "mcp", "command": command}]})
    assert "has not listed this command" in run("apply", "-", stdin=moved).stderr
    stdio_allowlist.entry_path(command).write_text(allowed.read_text())
    assert run("apply", "-", stdin=moved).exit_code == 0
    assert outcome(agent.open("default").call("reply")) == "UPSTREAM_AUTH"


def test_an_upstream_moves_only_when_asked_and_loses_its_credential(upstream, connect):
    serve_shop(upstream)
    agent, _ = connect(upstream.url, "--name", "shop", "--token", stdin=TOKEN)
    with Upstream() as other:
        serve_shop(other)
        assert "--replace" in refusal(other.url, "--name", "shop")
        connect(other.url, "--name", "shop", "--replace")
        assert outcome(agent.open("default").call("list_refunds")) == "ok"
        assert {request.headers["Authorization"] for request in other.requests} == {None}
        assert other.sent_to("/refunds")


def test_under_second_person_review_it_is_a_proposal(gateway, upstream, connect):
    serve_shop(upstream)
    proposer, second = gateway.person("admin", "governance"), gateway.person("governance")
    gateway.apply({"governance": {"four_eyes": True}})
    assert "needs the admin role" in refusal(
        upstream.url, "--token", stdin=TOKEN, CALLWARDEN_TOKEN=second.key
    )
    agent, said = connect(upstream.url, CALLWARDEN_TOKEN=proposer.key)
    assert "Not in force yet" in said
    problem(agent.post("/tasks", {"type": "default"}), 403)
    second_person_review.decline(Proposal.objects.get().pk, second.row)
    declined, (agent, _) = agent, connect(upstream.url, CALLWARDEN_TOKEN=proposer.key)
    second_person_review.accept(Proposal.objects.open().get().pk, second.row)
    assert outcome(agent.open("default").call("list_refunds")) == "ok"
    problem(declined.post("/tasks", {"type": "default"}), 401)

    document = shop_document()
    document["paths"]["/refunds"]["get"]["summary"] = "New words."
    upstream.on("/openapi.json", document)
    assert "Updated" in connect(upstream.url, "--replace", CALLWARDEN_TOKEN=proposer.key)[1]


def test_a_source_that_cannot_be_used_is_refused_with_its_cause(
    gateway, upstream, connect, tmp_path
):
    upstream.on("/docs.json", Response(b"<html>"))
    upstream.on("/mcp", Response(status=401))
    upstream.on("/mcp/openapi.json", Response(status=401))
    hosts = saved(tmp_path / "a.json", {"mcpServers": {"a": sample_entry(gateway)}})
    causes = {
        (tmp_path / "gone.json",): "There is no file",
        (tmp_path,): "Is a directory",
        (saved(tmp_path / "b.json", {"tools": []}),): "neither an OpenAPI document nor",
        (saved(tmp_path / "c.json", shop_document()),): "does not say where its API is",
        (saved(tmp_path / "d.json", {"mcpServers": {}}),): "lists no server",
        (f"{upstream.url}/docs.json",): "It is a web page",
        (f"{upstream.url}/mcp",): "or `oauth_login` if people sign in to it. As an MCP server at",
        (f"{NOWHERE}/mcp",): "refused",
        (hosts, "--only", "nothing"): 'matches "nothing"',
        (hosts, "--token"): "Give the token",
    }
    assert {given: cause for given, cause in causes.items() if cause not in refusal(*given)} == {}
    assert "refused this token" in refusal(f"{upstream.url}/mcp", "--token", stdin=TOKEN)
    assert stdio_allowlist.entry_paths() == []
    run("halt")
    assert "Everything is halted" in refusal(serve_legacy(upstream))


def test_a_pages_link_is_read_from_where_a_redirect_led(upstream, connect):
    upstream.on("/docs", Response(status=301, headers={"Location": "/docs/"}))
    upstream.on("/docs/", Response(body=b'<html><redoc spec-url="./swagger.json"></redoc>'))
    upstream.on("/docs/swagger.json", shop_document())
    assert "3 tools" in connect(f"{upstream.url}/docs", "--url", upstream.url)[1]
