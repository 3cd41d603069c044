"""Carry an MCP session's HTTP requests."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

import httpx2

from plumbing.http import addresses
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target


class GuardedTransport(httpx2.AsyncHTTPTransport):
    """Connect only to a checked address, and read no reply past the cap."""

    def __init__(self, target: Target) -> None:
        super().__init__()

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        url = request.url
        *others, last = await asyncio.to_thread(addresses.resolve, url.host, url.port or 0)
        for address in others:
            with contextlib.suppress(httpx2.ConnectError):
                return await self._send_to(address, request)
        return await self._send_to(last, request)

    async def _send_to(self, address: str, request: httpx2.Request) -> httpx2.Response:
        headers = request.headers.copy()
        # The cap could not see how far a compressed reply expands.
        headers["Accept-Encoding"] = "identity"
        response = await super().handle_async_request(
            httpx2.Request(
                request.method,
                request.url.copy_with(host=address),
                headers=headers,
                stream=request.stream,
                extensions={**request.extensions, "sni_hostname": request.url.host},
            )
        )
        response.headers.pop("Content-Encoding", None)
        response.stream = _Capped(response.stream)
        return response


class _Capped(httpx2.AsyncByteStream):
    def __init__(self, inner: Any) -> None:
        self._inner = inner

    async def __aiter__(self) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in self._inner:
            if (size := size + len(chunk)) > MAX_MESSAGE_BYTES:
                raise httpx2.ReadError("The reply is too large.")
            yield chunk

    async def aclose(self) -> None:
        await self._inner.aclose()
