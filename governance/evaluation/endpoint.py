"""Ask a model at an endpoint that speaks OpenAI's Chat Completions."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.http import outbound
from plumbing.http.origins import origin
from plumbing.text import clip, visible

KEY_VARIABLE = "OPENAI_API_KEY"
_PATH = "/chat/completions"
_MAX_REPLY_BYTES = 4 * 1024 * 1024
_PASSING_FAILURES = (408, 429, 500, 502, 503, 504, 529)
# The pause before each further attempt, where the endpoint asks for none.
_PAUSES_S = (1, 4, 15, 40)
_LONGEST_PAUSE_S = 120
_HINTS: dict[int, str] = {
    HTTPStatus.UNAUTHORIZED: f"Check the key in {KEY_VARIABLE}.",
    HTTPStatus.FORBIDDEN: f"Check the key in {KEY_VARIABLE}.",
    HTTPStatus.NOT_FOUND: "Check --model, and --base-url, which usually ends in /v1.",
}


@dataclass(frozen=True)
class Endpoint:
    base_url: str
    model: str
    timeout_s: float
    key: str = field(repr=False)
    # This tells the person who is waiting why nothing moves.
    on_pause: Callable[[str], None]

    def __post_init__(self) -> None:
        try:
            origin(self.base_url)
        except ValueError as error:
            raise Problem(f"--base-url: {error}") from None
        if not (self.key.isascii() and self.key.isprintable()):
            raise Problem(f"{KEY_VARIABLE} holds a character that no key has.")

    def ask(self, messages: list[dict[str, Any]], tools: list[dict[str, Any]]) -> dict[str, Any]:
        """Return the model's next message.

        The temperature is left alone, since reasoning models refuse any but their own.
        """
        request = self._request({"model": self.model, "messages": messages, "tools": tools})
        reply = self._exchange(request)
        for usual_s in _PAUSES_S:
            if reply.status not in _PASSING_FAILURES:
                break
            if (pause_s := _asked_pause(reply, usual_s)) > _LONGEST_PAUSE_S:
                raise Problem(f"{self._failure(reply)} It asks for a pause of {pause_s:,.0f} s.")
            self.on_pause(f"{self._failure(reply)} Trying again in {pause_s:.0f} s.")
            time.sleep(pause_s)
            reply = self._exchange(request)
        if reply.status != HTTPStatus.OK:
            raise Problem(self._failure(reply))
        if reply.capped:
            raise Problem(f"The endpoint's answer is longer than {_MAX_REPLY_BYTES:,} bytes.")
        match _json(reply):
            case {"choices": [{"message": dict(message)}, *_]}:
                return message
        raise Problem(f"The endpoint's answer is not a chat completion: {self._quoted(reply)}")

    def _request(self, body: dict[str, Any]) -> outbound.Request:
        parts = urlsplit(self.base_url)
        path = parts.path.rstrip("/").removesuffix(_PATH) + _PATH
        headers = {"Content-Type": "application/json", "Accept": "application/json"}
        if self.key:
            headers["Authorization"] = f"Bearer {self.key}"
        url = parts._replace(path=path).geturl()
        return outbound.Request("POST", url, headers, jsontext.dumps(body).encode())

    def _exchange(self, request: outbound.Request) -> outbound.Reply:
        deadline = time.monotonic() + self.timeout_s
        try:
            return outbound.exchange(
                request,
                outbound.Progress(),
                deadline=deadline,
                max_bytes=_MAX_REPLY_BYTES,
                reuse=False,
            )
        except (outbound.ExchangeFailed, ValueError) as error:
            if time.monotonic() >= deadline:
                raise Problem(
                    f"The endpoint did not answer within {self.timeout_s:g} s. "
                    "Raise --timeout if the model is slow."
                ) from None
            raise Problem(f"No answer from {origin(self.base_url)}: {error}") from None

    def _failure(self, reply: outbound.Reply) -> str:
        hint = _HINTS.get(reply.status, "")
        if 300 <= reply.status < 400:
            hint = "Redirects are not followed, so give the final address as --base-url."
        return f"The endpoint answered HTTP {reply.status}: {self._quoted(reply)}. {hint}".strip()

    def _quoted(self, reply: outbound.Reply) -> str:
        """Quote the error in a reply, or else its start, without the key that it may repeat."""
        match _json(reply):
            case {"error": {"message": str(text)}} | {"error": str(text)} | {"message": str(text)}:
                pass
            case _:
                text = reply.body.decode(errors="replace")
        if self.key:
            text = text.replace(self.key, "[secret]")
        return f'"{visible(" ".join(clip(text, 500).split()))}"'


def _json(reply: outbound.Reply) -> Any:
    try:
        return jsontext.loads(reply.body.decode("utf-8-sig", errors="replace"))
    except jsontext.BadJSON:
        return None


def _asked_pause(reply: outbound.Reply, otherwise_s: float) -> float:
    with contextlib.suppress(InvalidHeader, ValueError, OverflowError):
        return Retry().parse_retry_after(reply.headers.get("retry-after", ""))
    return otherwise_s
