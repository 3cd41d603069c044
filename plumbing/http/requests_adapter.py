"""Let a library that is built on `requests` make its requests through `outbound`."""

import io
import time
from typing import Any

import requests
from requests.adapters import BaseAdapter

from plumbing.http import outbound
from plumbing.http.tls import Tls

MAX_REPLY_BYTES = 1024 * 1024


class OutboundAdapter(BaseAdapter):
    """This ignores the session's own settings for proxies, TLS and timeouts."""

    def __init__(self, tls: Tls, *, timeout_s: float) -> None:
        super().__init__()
        self._tls, self._timeout_s = tls, timeout_s

    def send(self, request: requests.PreparedRequest, *_: Any, **__: Any) -> requests.Response:
        body: Any = request.body.encode() if isinstance(request.body, str) else request.body
        headers: dict[str, Any] = dict(request.headers)
        reply = outbound.exchange(
            outbound.Request(str(request.method), str(request.url), headers, body, self._tls),
            outbound.Progress(),
            deadline=time.monotonic() + self._timeout_s,
            max_bytes=MAX_REPLY_BYTES,
            reuse=False,
        )
        if reply.capped:
            raise requests.RequestException(f"The reply is over {MAX_REPLY_BYTES:,} bytes.")
        response = requests.Response()
        response.status_code, response.raw = reply.status, io.BytesIO(reply.body)
        response.url, response.request = str(request.url), request
        response.headers.update(reply.headers)
        return response

    def close(self) -> None:
        """Close nothing, since no connection is kept."""
