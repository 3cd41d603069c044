"""Run the hub on the listening socket that is its standard input."""

import select
import socket

listener = socket.socket(fileno=0)
# Most installations have no MCP upstream, and should not pay for loading the SDK.
select.select([listener], [], [])

import asyncio  # noqa: E402

from plumbing.mcp.hub import serve  # noqa: E402
from plumbing.mcp.hub_client import loaded_mark  # noqa: E402

loaded_mark().touch()
asyncio.run(serve(listener))
