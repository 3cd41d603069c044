"""Run the hub on the listening socket that is its standard input.

Its arguments are the most stdio processes to keep, the seconds after which a session is idle, and
Django's `LOGGING` as JSON.
"""

import json
import logging.config
import select
import socket
import sys

listener = socket.socket(fileno=0)
# Most installations have no MCP upstream, and should not pay for loading the SDK.
select.select([listener], [], [])

import asyncio  # noqa: E402

from plumbing.mcp.hub import serve  # noqa: E402
from plumbing.mcp.session_pool import SessionPool  # noqa: E402

max_processes, idle_s, log_settings = map(json.loads, sys.argv[1:])
logging.config.dictConfig(log_settings)
asyncio.run(serve(listener, SessionPool(max_processes=max_processes, idle_s=idle_s)))
