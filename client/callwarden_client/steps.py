"""Write every operation once, as a generator that yields what it needs done and gets the result.

The synchronous and asynchronous clients differ only in how they do the I/O.
"""

import math
import os
import time
import uuid
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx2
from callwarden_client import exact_json
from callwarden_client.providers import recognise
from callwarden_client.results import CallwardenError, Run, Turn

T = TypeVar("T")
POLL_S = 30


@dataclass(frozen=True)
class Send:
    """This asks for an HTTP request.

    It is answered with the response, or with the transport's error.
    """

    method: str
    path: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Sleep:
    seconds: float


@dataclass(frozen=True)
class AskModel:
    model: Callable[[list[Any], list[Any]], Any]
    messages: list[Any]
    tools: list[Any]


Steps = Generator[Send | Sleep | AskModel, Any, T]


def http_options(url: str | None, key: str | None) -> dict[str, Any]:
    url, key = url or os.environ.get("CALLWARDEN_URL"), key or os.environ.get("CALLWARDEN_KEY")
    if not url or not key:
        raise CallwardenError("Give a URL and a key, or set CALLWARDEN_URL and CALLWARDEN_KEY.")
    return {
        "base_url": url.rstrip("/"),
        "headers": {"Authorization": f"Bearer {key.strip()}"},
        "timeout": httpx2.Timeout(POLL_S + 30, connect=5),
    }


@dataclass(frozen=True)
class Api:
    # How long to keep sending a request again while the gateway is away.
    patience_s: float

    def request(self, method: str, path: str, **options: Any) -> Steps[Any]:
        """Send a request, again if it gets no answer.

        That is safe, because a turn carries a key, and at worst a task is opened and never used.
        """
        if "json" in options:
            options["content"] = exact_json.dumps(options.pop("json"))
            options["headers"] = {"Content-Type": "application/json", **options.get("headers", {})}
        pause_s, failing_since = 0.1, None
        while True:
            reply = yield Send(method, f"/api/v1{path}", options)
            if isinstance(reply, httpx2.Response) and reply.status_code not in (502, 503, 504):
                return _body(reply)
            failing_since = failing_since or time.monotonic()
            if time.monotonic() - failing_since >= self.patience_s:
                raise CallwardenError(f"The gateway cannot be reached: {reply!r}")
            yield Sleep(pause_s)
            pause_s = min(2 * pause_s, 2)

    def open_task(self, type: str, **body: Any) -> Steps[dict[str, Any]]:
        given = {key: value for key, value in body.items() if value is not None}
        return (yield from self.request("POST", "/tasks", json={"type": type, **given}))  # type: ignore[no-any-return]

    def tools(self, task: str, format: str, **options: Any) -> Steps[list[Any]]:
        listed = yield from self.request(
            "GET", f"/tasks/{task}/tools", params={"format": format, **options}
        )
        return list(listed["tools"])

    def submit(
        self,
        task: str,
        response: Any,
        format: str | None,
        wait_s: float | None,
        stop_reason: str | None = None,
    ) -> Steps[Turn]:
        said = recognise(response, format)
        body = {"format": said.format, "message": said.message}
        if stop_reason := stop_reason or said.stop_reason:
            body["stop_reason"] = stop_reason
        return (yield from self._turn(task, body, wait_s))

    def call(
        self, task: str, tool: str, arguments: Mapping[str, Any], wait_s: float | None
    ) -> Steps[dict[str, Any]]:
        turn = yield from self._turn(
            task, {"calls": [{"tool": tool, "arguments": arguments}]}, wait_s
        )
        return turn.results[0]

    def wait(self, turn_id: str, wait_s: float | None) -> Steps[Turn]:
        return (yield from self._until_done("GET", f"/turns/{turn_id}", wait_s))

    def run(
        self,
        task: str,
        model: Callable[[list[Any], list[Any]], Any],
        start: Sequence[Any],
        *,
        format: str,
        max_turns: int,
        wait_s: float | None,
        **tool_options: Any,
    ) -> Steps[Run]:
        tools = yield from self.tools(task, format, **tool_options)
        messages, response = list(start), None
        turns: list[Turn] = []
        for _ in range(max_turns):
            response = yield AskModel(model, list(messages), tools)
            turn = yield from self.submit(task, response, format, wait_s)
            messages += [*recognise(response, format).history, *turn.messages]
            if not turn.results:
                return Run(messages, response, turns, "answered")
            turns.append(turn)
            if not turn.done:
                return Run(messages, response, turns, "pending")
        return Run(messages, response, turns, "max_turns")

    def _turn(self, task: str, body: dict[str, Any], wait_s: float | None) -> Steps[Turn]:
        headers = {"Idempotency-Key": str(uuid.uuid4())}
        return (
            yield from self._until_done(
                "POST", f"/tasks/{task}/turns", wait_s, json=body, headers=headers
            )
        )

    def _until_done(
        self, method: str, path: str, wait_s: float | None, **options: Any
    ) -> Steps[Turn]:
        deadline = time.monotonic() + (math.inf if wait_s is None else wait_s)
        while True:
            wait = round(max(0, min(POLL_S, deadline - time.monotonic())), 3)
            answer = yield from self.request(method, path, params={"wait": wait}, **options)
            if answer["done"] or time.monotonic() >= deadline:
                return Turn(
                    *(answer[key] for key in ("id", "done", "results", "messages", "budget"))
                )
            method, path, options = "GET", f"/turns/{answer['id']}", {}


def _body(reply: httpx2.Response) -> Any:
    if reply.is_success:
        return exact_json.loads(reply.content)
    is_problem = reply.headers.get("content-type") == "application/problem+json"
    detail = reply.json()["detail"] if is_problem else f"HTTP {reply.status_code}"
    raise CallwardenError(detail, reply.status_code)
