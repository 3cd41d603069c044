"""These real MCP clients are given a bare URL, and find out for themselves how to sign in.

Entering one starts it. `link()` gives the address that it wants a browser to open, and
`connected()` waits until it has its token and has greeted the server. With `document`, a client
names itself by that client ID metadata document, and otherwise it registers.
"""

import asyncio
import itertools
import json
import os
import queue
import re
import subprocess
import tempfile
import threading
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

import anyio
import httpx2
import mcp
from anyio.from_thread import start_blocking_portal
from mcp.client.auth import OAuthClientProvider
from mcp.client.oauth import BrowserAuth
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.auth import AuthorizationCodeResult, OAuthClientMetadata
from mcp.types import ElicitResult

from tests.ports import free_port
from tests.stdio_commands import NODE_MODULES
from tests.support.stack import PLAIN_HTTP
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

TIMEOUT_S = 60


class RpcError(Exception):
    def __init__(self, error):
        super().__init__(error)
        self.error = error


class OAuthClient:
    def __init__(self, url, *, document=None, opens_links=False):
        """With `opens_links`, the client declares that it takes URL elicitation."""
        self.url, self.document, self.opens_links = url, document, opens_links
        self.links = queue.SimpleQueue()
        self._exits = ExitStack()

    def __enter__(self):
        self._greeting = self._start()
        return self

    def __exit__(self, *_):
        self._exits.close()

    def link(self, request=None):
        """Wait for a link, but fail at once if the request that should bring it has ended."""
        request = request or self._greeting
        eventually(lambda: not self.links.empty() or request.done())
        assert not self.links.empty(), request.result()
        return self.links.get()

    def connected(self):
        self.revision = self._greeting.result(TIMEOUT_S)["protocolVersion"]
        return self

    def tools(self):
        return [tool["name"] for tool in self._send("tools/list").result(TIMEOUT_S)["tools"]]

    def begin(self, tool, /, **arguments):
        """Start a call, and return the future of its result."""
        return self._send("tools/call", name=tool, arguments=arguments)

    def call(self, tool, /, **arguments):
        return self.begin(tool, **arguments).result(TIMEOUT_S)


class PythonClient(OAuthClient):
    """This is the Python SDK with `BrowserAuth`. It accepts an elicitation at once."""

    def _start(self):
        auth = self._auth()
        # Playwright has an event loop in the test's thread.
        self._portal = self._exits.enter_context(start_blocking_portal())
        self._exits.callback(self._portal.call, self._portal.stop, True)
        self._portal.start_task_soon(self._run, auth, greeting := Future())
        return greeting

    def _auth(self):
        return BrowserAuth(
            "Python SDK",
            client_metadata_url=self.document,
            open_url=self._show,
            http_client_factory=lambda: httpx2.AsyncClient(timeout=TIMEOUT_S, **PLAIN_HTTP),
        )

    async def _show(self, link):
        self.links.put(link)

    async def _elicit(self, context, params):
        await self._show(params.url)
        return ElicitResult(action="accept")

    async def _run(self, auth, greeting):
        try:
            async with (
                httpx2.AsyncClient(auth=auth, timeout=TIMEOUT_S, **PLAIN_HTTP) as http,
                mcp.Client(
                    streamable_http_client(self.url, http_client=http),
                    cache=None,
                    elicitation_callback=self._elicit if self.opens_links else None,
                ) as self._client,
            ):
                greeting.set_result({"protocolVersion": self._client.protocol_version})
                await anyio.sleep_forever()
        except Exception as error:
            if not greeting.done():
                greeting.set_exception(error)

    def _send(self, method, **params):
        async def send():
            methods = {"tools/list": self._client.list_tools, "tools/call": self._client.call_tool}
            result = await methods[method](**params)
            return result.model_dump(mode="json", by_alias=True, exclude_none=True)

        return self._portal.start_task_soon(send)


class OlderPythonClient(PythonClient):
    """This uses `OAuthClientProvider`, which `BrowserAuth` replaces but existing hosts have."""

    def _auth(self):
        listener = self._exits.enter_context(Upstream())

        async def callback():
            [request] = await asyncio.to_thread(eventually, lambda: listener.sent_to("/callback"))
            return AuthorizationCodeResult(**{name: v for name, [v] in request.query.items()})

        metadata = OAuthClientMetadata(
            client_name="Python SDK", redirect_uris=[f"{listener.url}/callback"]
        )
        return OAuthClientProvider(
            self.url, metadata, _Storage(), self._show, callback, self.document
        )


class _Storage:
    tokens = client_info = None

    async def get_tokens(self):
        return self.tokens

    async def set_tokens(self, tokens):
        self.tokens = tokens

    async def get_client_info(self):
        return self.client_info

    async def set_client_info(self, client_info):
        self.client_info = client_info


class _NodeClient(OAuthClient):
    """This is a program that takes JSON-RPC on standard input, and logs the link to open."""

    def _start(self):
        self._ids, self._waiting, self.log = itertools.count(1), {}, []
        home = self._exits.enter_context(tempfile.TemporaryDirectory())
        self._process = subprocess.Popen(
            [NODE_MODULES / ".bin" / "node", *self._arguments()],
            # Without a display or a desktop, xdg-open runs `BROWSER`, and `true` opens nothing.
            env={
                "PATH": os.environ["PATH"],
                "HOME": home,
                "MCP_REMOTE_CONFIG_DIR": home,
                "BROWSER": "true",
                "PLAN": json.dumps({"url": self.url, "document": self.document}),
            },
            cwd=NODE_MODULES.parent,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            bufsize=1,
        )
        self._exits.enter_context(self._process)
        for read in (self._read_replies, self._read_log):
            (reader := threading.Thread(target=read, daemon=True)).start()
            self._exits.callback(reader.join)
        self._exits.callback(self._process.kill)
        return self._send(
            "initialize",
            protocolVersion="2025-11-25",
            capabilities={"elicitation": {"url": {}}} if self.opens_links else {},
            clientInfo={"name": "tests", "version": "1"},
        )

    def connected(self):
        super().connected()
        self._write(method="notifications/initialized")
        return self

    def _send(self, method, **params):
        self._waiting[number := next(self._ids)] = reply = Future()
        self._write(id=number, method=method, params=params)
        return reply

    def _write(self, **message):
        print(json.dumps({"jsonrpc": "2.0", **message}), file=self._process.stdin)

    def _read_replies(self):
        for message in map(json.loads, self._process.stdout):
            if "error" in message:
                self._waiting.pop(message["id"]).set_exception(RpcError(message["error"]))
            elif "result" in message:
                self._waiting.pop(message["id"]).set_result(message["result"])
        for reply in self._waiting.values():
            reply.set_exception(EOFError("".join(self.log)))

    def _read_log(self):
        for line in self._process.stderr:
            self.log.append(line)
            if re.fullmatch(r"http\S+", line.strip()):
                self.links.put(line.strip())


class TypeScriptClient(_NodeClient):
    def _arguments(self):
        program = Path(__file__).with_name("oauth_client.mjs").read_text()
        return ["--input-type=module", "--eval", program]


class McpRemote(_NodeClient):
    """Hosts that only speak stdio start this program to reach a server with OAuth."""

    def _arguments(self):
        document = ["--client-metadata-url", self.document] if self.document else []
        return [NODE_MODULES / ".bin" / "mcp-remote", self.url, str(free_port()), *document]


def allow(page, client, agent="bot"):
    """Consent on the gateway's page, and wait until the client has made use of it."""
    page.get_by_role("radio", name=agent).check()
    page.get_by_role("button", name="Allow").click()
    return client.connected()


def summary(result):
    """Return what the gateway says of a call, with the `text` that the model is shown."""
    text = "\n".join(block["text"] for block in result["content"])
    return result["_meta"]["callwarden/result"] | {"text": text}
