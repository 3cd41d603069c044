"""Send requests to the hub from one of the worker's threads."""

import os
import socket
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from plumbing import deadlines, jsontext
from plumbing.http.outbound import ExchangeFailed, Progress
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target

# The worker sets this to the path of its hub's socket.
HUB_VARIABLE = "CALLWARDEN_MCP_HUB"
# Each running call may connect at the same moment.
BACKLOG = 10_000


@dataclass(frozen=True)
class SessionKey:
    """A key holds the digests of a server and of a session's owner. A listing has no owner."""

    server: str
    owner: str = ""


@dataclass(frozen=True)
class HubRequest:
    """This asks for the server's tools, or with `call` for a call, or only to open the session."""

    key: SessionKey
    target: Target
    deadline: float
    # The target's headers hold a token that is renewed from time to time.
    renewed: bool = False
    call: dict[str, Any] | None = None
    only_open: bool = False


def ready_mark(key: SessionKey) -> Path:
    """Return the path of the file that the hub keeps while this session is open.

    A claim looks at it while it holds locks, when it cannot afford to wait for the hub.
    """
    return Path(os.environ[HUB_VARIABLE]).with_name(f"{key.server}-{key.owner}.ready")


def clear_ready_marks() -> None:
    for mark in Path(os.environ[HUB_VARIABLE]).parent.glob("*.ready"):
        mark.unlink(missing_ok=True)


def ask_hub(request: HubRequest, progress: Progress) -> dict[str, Any]:
    """Return the hub's answer: `tools`, `result`, `changed`, `failure` or `too_large`."""
    message = vars(request) | {"key": asdict(request.key), "target": asdict(request.target)}
    try:
        with (
            socket.socket(socket.AF_UNIX) as hub,
            deadlines.interruptible(hub.fileno()),
            hub.makefile("rb") as lines,
        ):
            hub.settimeout(max(0.001, request.deadline - time.monotonic()))
            hub.connect(os.environ[HUB_VARIABLE])
            hub.sendall(jsontext.dumps(message).encode() + b"\n")
            while (line := lines.readline(2 * MAX_MESSAGE_BYTES)).endswith(b"\n"):
                progress.received_bytes += len(line)
                if "may_send" not in (answer := jsontext.loads(line.decode())):
                    return dict(answer)
                progress.start_sending()
                hub.sendall(b"\n")
            if len(line) == 2 * MAX_MESSAGE_BYTES:
                return {"too_large": True}
    except OSError:
        pass
    raise ExchangeFailed(timed_out=time.monotonic() >= request.deadline - 0.01)
