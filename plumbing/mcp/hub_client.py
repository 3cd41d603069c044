"""Send requests to the hub from one of the worker's pool processes."""

import contextlib
import json
import os
import socket
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from plumbing.http.outbound import ExchangeFailed, Progress
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target

# The worker sets this to the path of its hub's socket.
HUB_VARIABLE = "CALLWARDEN_MCP_HUB"


def loaded_mark() -> Path:
    """Return the path of the file that the hub makes once it can answer."""
    return Path(os.environ[HUB_VARIABLE]).with_name("loaded")


def hub_is_loaded() -> bool:
    """Say whether the hub can answer, and if not, make it start loading.

    That takes seconds, which no tool's timeout should pay for.
    """
    if loaded_mark().exists():
        return True
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as hub:
        hub.setblocking(False)
        hub.connect(os.environ[HUB_VARIABLE])
    return False


def ask_hub(
    target: Target, progress: Progress, *, deadline: float, call: dict[str, Any] | None = None
) -> dict[str, Any]:
    """List tools or call one.

    The answer holds `tools`, `result`, `changed`, `failure` or `too_large`.
    """
    request = {"target": asdict(target), "deadline": deadline, "call": call}
    try:
        with socket.socket(socket.AF_UNIX) as hub, hub.makefile("rb") as lines:
            hub.settimeout(max(0.001, deadline - time.monotonic()))
            hub.connect(os.environ[HUB_VARIABLE])
            hub.sendall(json.dumps(request).encode() + b"\n")
            while (line := lines.readline(2 * MAX_MESSAGE_BYTES)).endswith(b"\n"):
                if "may_send" not in (answer := json.loads(line)):
                    return dict(answer)
                progress.sent = True
                hub.sendall(b"\n")
            if len(line) == 2 * MAX_MESSAGE_BYTES:
                return {"too_large": True}
    except OSError:
        pass
    raise ExchangeFailed(timed_out=time.monotonic() >= deadline - 0.01)
