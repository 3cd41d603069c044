"""Provide the asynchronous client. Its methods are those of the synchronous one."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, Self

import httpx2
from callwarden_client.results import Run, Turn
from callwarden_client.steps import Api, AskModel, Send, Sleep, Steps, T, http_options


class AsyncCallwarden:
    def __init__(
        self, url: str | None = None, key: str | None = None, *, patience_s: float = 60
    ) -> None:
        self._http = httpx2.AsyncClient(**http_options(url, key))
        self._api = Api(patience_s)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def open_task(
        self,
        type: str,
        *,
        user: Mapping[str, str] | None = None,
        goal: str | None = None,
        trusted: bool = True,
        attributes: Mapping[str, Any] | None = None,
    ) -> "AsyncTask":
        steps = self._api.open_task(
            type, user=user, goal=goal, trusted=trusted, attributes=attributes
        )
        return self.task((await self._do(steps))["id"])

    def task(self, id: str) -> "AsyncTask":
        return AsyncTask(id, self._api, self._do)

    async def _do(self, steps: Steps[T]) -> T:
        result: Any = None
        while True:
            try:
                step = steps.send(result)
            except StopIteration as done:
                return done.value  # type: ignore[no-any-return]
            match step:
                case Sleep():
                    await asyncio.sleep(step.seconds)
                case AskModel():
                    result = step.model(step.messages, step.tools)
                    result = await result if inspect.isawaitable(result) else result
                case Send():
                    try:
                        result = await self._http.request(step.method, step.path, **step.options)
                    except httpx2.TransportError as error:
                        result = error


class AsyncTask:
    def __init__(self, id: str, api: Api, do: Callable[[Steps[Any]], Awaitable[Any]]) -> None:
        self.id = id
        self._api = api
        self._do = do

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def state(self) -> dict[str, Any]:
        return dict(await self._do(self._api.request("GET", f"/tasks/{self.id}")))

    async def close(self) -> None:
        await self._do(self._api.request("POST", f"/tasks/{self.id}/close"))

    async def tools(self, format: str = "native", **options: Any) -> list[Any]:
        return list(await self._do(self._api.tools(self.id, format, **options)))

    async def submit(
        self,
        response: Any,
        *,
        format: str | None = None,
        wait_s: float | None = None,
        stop_reason: str | None = None,
    ) -> Turn:
        turn: Turn = await self._do(
            self._api.submit(self.id, response, format, wait_s, stop_reason)
        )
        return turn

    async def call(
        self, tool: str, arguments: Mapping[str, Any] | None = None, *, wait_s: float | None = None
    ) -> dict[str, Any]:
        return dict(await self._do(self._api.call(self.id, tool, arguments or {}, wait_s)))

    async def wait(self, turn_id: str, *, wait_s: float | None = None) -> Turn:
        turn: Turn = await self._do(self._api.wait(turn_id, wait_s))
        return turn

    async def run(
        self,
        model: Callable[[list[Any], list[Any]], Any],
        messages: Sequence[Any],
        *,
        format: str,
        max_turns: int = 10,
        wait_s: float | None = None,
        **tool_options: Any,
    ) -> Run:
        run: Run = await self._do(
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
