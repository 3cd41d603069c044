"""Start the gateways under test. Each gives functions that make one call and return its echo."""

import contextlib
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.calls.load import Connection
from tests.ports import free_port
from tests.support.policies import policy, read, risky, schema, write
from tests.support.stack import Stack
from tests.support.waiting import eventually

SCHEMA = schema(["query"], query={"type": "string", "maxLength": 200}, limit="integer")
REVISION = "2025-11-25"
_OFFLINE = ("MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "AUTOROUTER_PRESETS", "BLOG_POSTS")


@contextlib.contextmanager
def serving(command, port, **options):
    def is_listening():
        assert process.poll() is None, f"{command[0]} stopped."
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
        try:
            eventually(is_listening, 180)
            yield
        finally:
            process.terminate()


@contextlib.contextmanager
def echo(*tls):
    """Start the upstream. `tls` is a second port, and the file of the identity to show there."""
    port = free_port()
    with serving([sys.executable, "-m", "benchmarks.calls.echo", *map(str, [port, *tls])], port):
        yield port


def direct(port):
    connection = Connection(port)
    return lambda arguments: connection.post("/search", arguments)


def mcp_session(connection, path):
    """Return a function that calls a tool and gives its text."""

    def ask(method, **params):
        numbered = {} if method.startswith("notifications/") else {"id": 1}
        return connection.post(
            path, {"jsonrpc": "2.0", "method": method, "params": params, **numbered}
        )

    about = {"name": "benchmark", "version": "1"}
    ask("initialize", protocolVersion=REVISION, capabilities={}, clientInfo=about)
    connection.headers["MCP-Protocol-Version"] = REVISION
    if session := connection.answered.get("mcp-session-id"):
        connection.headers["Mcp-Session-Id"] = session
    ask("notifications/initialized")
    return lambda name, arguments: ask("tools/call", name=name, arguments=arguments)["result"][
        "content"
    ][0]["text"]


def governed(url, tools=100, rules=20):
    """Return a policy whose rules all apply to the called tool, and hold none of its calls."""
    listed = [
        read("search", input_schema=SCHEMA, cost="0.001"),
        write("save", input_schema=SCHEMA),
        read("slow", input_schema=SCHEMA),
        read("hold", input_schema=SCHEMA, timeout_s=240),
        risky(),
    ]
    listed += [read(f"other{n}", input_schema=SCHEMA) for n in range(tools - len(listed))]
    conditions = ["args.limit > {n}", 'user.role == "role{n}"', 'args.query.startsWith("x{n}")']
    return policy(
        url,
        *listed,
        rules=[
            {
                "name": f"rule{n}",
                "tools": ["search", "save", "slow", "hold"] if n < 20 else [f"other{n}"],
                "when": conditions[n % 3].format(n=100 + n),
                "effect": "deny",
            }
            for n in range(rules)
        ],
        budget={"calls": 1_000_000, "cost": "100000"},
    )


class Callwarden:
    def __init__(self, stack, echo_port):
        self.stack, self.echo_url = stack, f"http://127.0.0.1:{echo_port}"
        stack.apply(governed(self.echo_url))
        self.key = stack.cli("key", "bot").strip()

    @classmethod
    @contextlib.contextmanager
    def running(cls, echo_port, **env):
        with (
            tempfile.TemporaryDirectory() as folder,
            Stack(folder, env={"DATABASE_URL": "", "REDIS_URL": "", **env}) as stack,
        ):
            yield cls(stack, echo_port)

    def task(self):
        connection = Connection(self.stack.port, self.key)
        return connection, connection.post("/api/v1/tasks", {"type": "support"})["id"]

    def rest(self, tool="search"):
        connection, task = self.task()

        def call(arguments):
            body = {"calls": [{"tool": tool, "arguments": arguments}]}
            [result] = connection.post(f"/api/v1/tasks/{task}/turns?wait=300", body)["results"]
            assert "data" in result, result.get("error") or result.get("state")
            return result["data"]

        return call

    def mcp(self):
        call = mcp_session(Connection(self.stack.port, self.key), "/mcp")
        # The result stands between the two lines of its fence.
        return lambda arguments: json.loads(call("search", arguments).splitlines()[-2])


class LiteLLM:
    def __init__(self):
        self.port, self.key = free_port(), f"sk-{secrets.token_hex(16)}"

    @classmethod
    @contextlib.contextmanager
    def running(cls, program, echo_port):
        peer, url = cls(), f"http://127.0.0.1:{echo_port}"
        body = {"required": True, "content": {"application/json": {"schema": SCHEMA}}}
        operation = {"requestBody": body, "responses": {"200": {"description": "The echo."}}}
        spec = {
            "openapi": "3.0.3",
            "info": {"title": "Echo", "version": "1"},
            "paths": {
                f"/{name}": {"post": {"operationId": name, **operation}}
                for name in ("search", "slow")
            },
        }
        env = {f"LITELLM_LOCAL_{name}": "True" for name in (*_OFFLINE, "POLICY_TEMPLATES")}
        with tempfile.TemporaryDirectory() as folder:
            (spec_file := Path(folder) / "echo.json").write_text(json.dumps(spec))
            config = {
                "mcp_servers": {
                    "echo": {"url": url, "spec_path": str(spec_file), "allow_all_keys": True}
                },
                "general_settings": {"master_key": peer.key},
            }
            (Path(folder) / "config.yaml").write_text(json.dumps(config))
            command = [
                Path(program).absolute(),
                "--config",
                "config.yaml",
                "--host",
                "127.0.0.1",
                "--port",
                str(peer.port),
            ]
            options = {"cwd": folder, "env": os.environ | env, "stderr": subprocess.DEVNULL}
            with serving(command, peer.port, **options):
                yield peer

    def rest(self, tool="search"):
        connection = Connection(self.port, self.key)

        def call(arguments):
            body = {"server_id": "echo", "name": tool, "arguments": {"body": arguments}}
            return json.loads(connection.post("/mcp-rest/tools/call", body)["content"][0]["text"])

        return call

    def mcp(self):
        call = mcp_session(Connection(self.port, self.key), "/mcp/")
        return lambda arguments: json.loads(call("echo-search", {"body": arguments}))
