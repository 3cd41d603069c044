"""One HTTP request to `/mcp`, as the endpoint and the MCP methods both see it."""

import asyncio
from dataclasses import dataclass
from typing import Any

from registry.models import Key

SCOPE_KEY = "callwarden.exchange"


@dataclass
class Exchange:
    key: Key
    # By our own parser, which notices a repeated key where the SDK's would pick one.
    message: Any
    disconnect: asyncio.Future[Any]
    recorded: bool = False
    fault: str = "The request is not a valid MCP request."

    @classmethod
    def of(cls, ctx: Any) -> "Exchange":
        exchange: Exchange = ctx.request.scope[SCOPE_KEY]
        return exchange

    @property
    def arguments(self) -> Any:
        params = self.message.get("params")
        return params.get("arguments") if isinstance(params, dict) else params

    @property
    def hung_up(self) -> bool:
        return self.disconnect.done()
