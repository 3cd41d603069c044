"""Serve the gateway's `/mcp` over stdio, for hosts that speak nothing else.

It reads CALLWARDEN_URL and CALLWARDEN_KEY, and CALLWARDEN_TASK if calls are to name a task.
"""

import base64
import json
import os
import re
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import httpx2
from callwarden_client import exact_json
from callwarden_client.results import CallwardenError
from callwarden_client.steps import http_options

_VERSION_KEY = "io.modelcontextprotocol/protocolVersion"
_PARSE_ERROR, _INTERNAL_ERROR = -32700, -32603


class Bridge:
    def __init__(self) -> None:
        self._http = httpx2.Client(**http_options(None, None))
        self._writing = threading.Lock()
        # What an older client agreed on in its handshake. A modern one says so in each request.
        self._agreed_version = ""

    def forward(self, line: bytes) -> None:
        try:
            message = json.loads(line)
            headers = self._headers(message)
        except (ValueError, AttributeError, TypeError):
            self._fail({"id": None}, _PARSE_ERROR, "This line is not a JSON-RPC message.")
            return
        try:
            # The line goes as it came, and only once: the host decides whether to try again.
            with self._http.stream("POST", "/mcp", content=line, headers=headers) as response:
                if not self._relay(response):
                    detail = response.text if response.is_error else "The answer was cut off."
                    self._fail(message, _INTERNAL_ERROR, f"HTTP {response.status_code}: {detail}")
        except httpx2.TransportError as error:
            self._fail(message, _INTERNAL_ERROR, f"No answer from the gateway: {error!r}")

    def _headers(self, message: dict[str, Any]) -> dict[str, str]:
        params = message.get("params") or {}
        headers = {
            "Content-Type": "application/json",
            "Accept": "application/json, text/event-stream",
            "MCP-Protocol-Version": params.get("_meta", {}).get(_VERSION_KEY, self._agreed_version),
            "Mcp-Method": message.get("method"),
            "Mcp-Name": params.get("name") or params.get("taskId"),
            "Callwarden-Task": os.environ.get("CALLWARDEN_TASK"),
        }
        return {name: _header_value(value) for name, value in headers.items() if value}

    def _relay(self, response: httpx2.Response) -> bool:
        """Relay the gateway's response, and say whether the request has had its answer."""
        if response.headers.get("content-type", "").startswith("text/event-stream"):
            # `iter_lines` would also split at characters that JSON text may hold.
            texts: Any = (line[5:] for line in _lines(response) if line.startswith(b"data:"))
        else:
            texts = [response.read()] if response.read().startswith(b"{") else []
        answered = False
        for message in map(exact_json.loads, filter(bytes.strip, texts)):
            if "jsonrpc" in message:
                self._agreed_version = message.get("result", {}).get(
                    "protocolVersion", self._agreed_version
                )
                self._write(message)
                answered |= "method" not in message
        return answered

    def _fail(self, request: dict[str, Any], code: int, text: str) -> None:
        if "id" in request:
            self._write(
                {"jsonrpc": "2.0", "id": request["id"], "error": {"code": code, "message": text}}
            )

    def _write(self, message: dict[str, Any]) -> None:
        with self._writing:
            print(exact_json.dumps(message, ascii_only=True), flush=True)


def _lines(response: httpx2.Response) -> Iterator[bytes]:
    rest = b""
    for chunk in response.iter_bytes():
        *lines, rest = (rest + chunk).split(b"\n")
        yield from lines


def _header_value(value: str) -> str:
    if re.fullmatch(r"[!-~]([ -~]*[!-~])?", value) and not value.startswith("=?"):
        return value
    return f"=?base64?{base64.b64encode(value.encode()).decode()}?="


def main() -> None:
    try:
        bridge = Bridge()
    except CallwardenError as error:
        sys.exit(str(error))
    with ThreadPoolExecutor(64) as threads:
        for line in filter(bytes.strip, sys.stdin.buffer):
            threads.submit(bridge.forward, line)
