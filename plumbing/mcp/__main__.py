"""Run the hub on the listening socket that is its standard input.

Its arguments are the most stdio processes to keep, and the seconds after which a session is idle.
"""

import select
import socket
import sys

listener = socket.socket(fileno=0)
# Most installations have no MCP upstream, and should not pay for loading the SDK.
select.select([listener], [], [])

import asyncio  # noqa: E402

from plumbing.mcp.hub import serve  # noqa: E402
from plumbing.mcp.session_pool import SessionPool  # noqa: E402

max_processes, idle_s = map(int, sys.argv[1:])
asyncio.run(serve(listener, SessionPool(max_processes=max_processes, idle_s=idle_s)))
