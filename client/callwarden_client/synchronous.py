"""Provide the synchronous client."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import httpx2
from callwarden_client.results import Run, Turn
from callwarden_client.steps import Api, AskModel, Send, Sleep, Steps, T, http_options


class Callwarden:
    """Connect to a gateway. `url` and `key` default to `CALLWARDEN_URL` and `CALLWARDEN_KEY`.

    A request that gets no answer is sent again, safely, for up to `patience_s` seconds.
    """

    def __init__(
        self, url: str | None = None, key: str | None = None, *, patience_s: float = 60
    ) -> None:
        self._http = httpx2.Client(**http_options(url, key))
        self._api = Api(patience_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def open_task(
        self,
        type: str,
        *,
        user: Mapping[str, str] | None = None,
        goal: str | None = None,
        trusted: bool = True,
        attributes: Mapping[str, Any] | None = None,
    ) -> "Task":
        steps = self._api.open_task(
            type, user=user, goal=goal, trusted=trusted, attributes=attributes
        )
        return self.task(self._do(steps)["id"])

    def task(self, id: str) -> "Task":
        """Return a task that was opened earlier."""
        return Task(id, self._api, self._do)

    def _do(self, steps: Steps[T]) -> T:
        result: Any = None
        while True:
            try:
                step = steps.send(result)
            except StopIteration as done:
                return done.value  # type: ignore[no-any-return]
            match step:
                case Sleep():
                    time.sleep(step.seconds)
                case AskModel():
                    result = step.model(step.messages, step.tools)
                case Send():
                    try:
                        result = self._http.request(step.method, step.path, **step.options)
                    except httpx2.TransportError as error:
                        result = error


class Task:
    """A task submits calls.

    `wait_s` bounds a wait for results and approvals, and by default there is no bound.
    """

    def __init__(self, id: str, api: Api, do: Callable[[Steps[Any]], Any]) -> None:
        self.id = id
        self._api = api
        self._do = do

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def state(self) -> dict[str, Any]:
        return dict(self._do(self._api.request("GET", f"/tasks/{self.id}")))

    def close(self) -> None:
        """Close the task, which also cancels the calls that have not been sent."""
        self._do(self._api.request("POST", f"/tasks/{self.id}/close"))

    def tools(self, format: str = "native", **options: Any) -> list[Any]:
        """Return the provider's `tools` parameter. The options are `strict` and `cache_control`."""
        return list(self._do(self._api.tools(self.id, format, **options)))

    def submit(
        self,
        response: Any,
        *,
        format: str | None = None,
        wait_s: float | None = None,
        stop_reason: str | None = None,
    ) -> Turn:
        """Run the calls in a provider SDK's response. A bare message needs its `stop_reason`."""
        turn: Turn = self._do(self._api.submit(self.id, response, format, wait_s, stop_reason))
        return turn

    def call(
        self, tool: str, arguments: Mapping[str, Any] | None = None, *, wait_s: float | None = None
    ) -> dict[str, Any]:
        """Make one call, and return its result."""
        return dict(self._do(self._api.call(self.id, tool, arguments or {}, wait_s)))

    def wait(self, turn_id: str, *, wait_s: float | None = None) -> Turn:
        turn: Turn = self._do(self._api.wait(turn_id, wait_s))
        return turn

    def run(
        self,
        model: Callable[[list[Any], list[Any]], Any],
        messages: Sequence[Any],
        *,
        format: str,
        max_turns: int = 10,
        wait_s: float | None = None,
        **tool_options: Any,
    ) -> Run:
        """Call `model(messages, tools)` and run its calls, until it answers without any."""
        run: Run = self._do(
            self._api.run(
                self.id,
                model,
                messages,
                format=format,
                max_turns=max_turns,
                wait_s=wait_s,
                **tool_options,
            )
        )
        return run
