"""Ask a host to open the link at which its user connects an account, if it can do that."""

import asyncio
import time
import uuid
from typing import Any

from orchestrator import built_in_tools
from orchestrator.mcp import actions
from orchestrator.mcp.requests import McpRequest, RpcError
from orchestrator.results.responses import TurnAnswer

_CAPABILITIES = "io.modelcontextprotocol/clientCapabilities"
URL_ELICITATION_REQUIRED = -32042
# The revision whose hosts declare this only once, when they initialise.
_DECLARES_ONCE = "2025-11-25"
_OPENS_LINKS = "opens-links-"
_WAITED = "waited"
_POLL_S = 0.5


def session_id(request: McpRequest) -> str:
    """Return an id for an older host to send back, from which we can tell that it opens links.

    We keep no session, so this is the only place to remember it.
    """
    is_start = request.message.get("method") == "initialize"
    if is_start and _has_url_mode(request.params.get("capabilities")):
        return f"{_OPENS_LINKS}{uuid.uuid4().hex}"
    return ""


def ask_to_connect(request: McpRequest, answer: TurnAnswer) -> dict[str, Any] | None:
    """Return a result that asks for the call's link to be opened, or raise the older error."""
    result = answer.body["results"][0]
    link = result.get("error", {}).get("connect_url")
    # A host is asked once. After that, and for a call that is only awaited, the model is told.
    is_again = (
        "requestState" in request.params or request.params.get("name") == built_in_tools.WAIT.name
    )
    if not link or is_again or not _opens_links(request):
        return None
    # This too tells the host how a write ended, so the same write again is no resend.
    request.note_delivery(answer)
    asking = {
        "mode": "url",
        "url": link,
        "message": f"Connect your account to use {result['tool']}.",
    }
    if not request.is_modern:
        data = {"elicitations": [asking | {"elicitationId": result["call"]}]}
        raise RpcError(URL_ELICITATION_REQUIRED, result["observation"], data)
    return {
        "resultType": "input_required",
        "inputRequests": {"connect": {"method": "elicitation/create", "params": asking}},
        # This needs no protection. It says only what to wait for, and must be the caller's own.
        "requestState": answer.body["id"],
    }


async def wait_for_account(request: McpRequest) -> dict[str, Any] | None:
    """Give a person time to connect, since their host calls again once it has opened the link.

    After any wait, this returns a result that has the host call once more. Meanwhile the request
    may have been cancelled or its sign-in ended, and only a new request shows that it was not.
    """
    match request.params:
        case {"requestState": str(turn_id), "inputResponses": {"connect": {"action": "accept"}}}:
            give_up_at, has_waited = time.monotonic() + built_in_tools.MAX_WAIT_S, False
            while await request.run(actions.lacks_account, turn_id):
                has_waited = True
                if request.hung_up or time.monotonic() >= give_up_at:
                    break
                await asyncio.sleep(_POLL_S)
            if has_waited:
                return {"resultType": "input_required", "requestState": _WAITED}
    return None


def _opens_links(request: McpRequest) -> bool:
    if request.is_modern:
        meta = request.params.get("_meta")
        return isinstance(meta, dict) and _has_url_mode(meta.get(_CAPABILITIES))
    has_declared = request.headers.get("mcp-session-id", "").startswith(_OPENS_LINKS)
    return has_declared and request.headers.get("mcp-protocol-version") == _DECLARES_ONCE


def _has_url_mode(capabilities: Any) -> bool:
    match capabilities:
        case {"elicitation": {"url": dict()}}:
            return True
    return False
