"""This small MCP server needs no SDK, so it starts at once and can misbehave on demand.

It lists one tool to a page. Run with a folder, it speaks the 2025 handshake over stdio, and that
folder holds its description and the log of what it was asked.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg=="
)
ANYTHING = {"type": "object", "additionalProperties": True}
FORM = {"message": "Sure?", "requestedSchema": {"type": "object", "properties": {}}}
ASKS = {
    "elicitation": {"method": "elicitation/create", "params": FORM},
    "sampling": {"method": "sampling/createMessage", "params": {"messages": [], "maxTokens": 1}},
}


def echo_number(request):
    """Reply to a call's text with its `number` argument, digit for digit, as text and as JSON."""
    number = re.search(r'"number": ?([^,}]+)', request)[1]
    result = {"content": [{"type": "text", "text": number}], "structuredContent": {"is": None}}
    reply = json.dumps({"jsonrpc": "2.0", "id": json.loads(request)["id"], "result": result})
    return reply.replace("null", number)


def tools(description):
    limited = {"type": "object", "properties": {"n": {"type": "integer", "maximum": 10}}}
    looks = {"annotations": {"readOnlyHint": True}}
    return [
        {
            "name": "count",
            "description": description,
            "inputSchema": limited,
            "outputSchema": limited,
            **looks,
        },
        {"name": "reply", "description": "Replies as told.", "inputSchema": ANYTHING, **looks},
        {"name": "save", "description": "Saves.", "inputSchema": ANYTHING},
    ]


def answer(message, description):
    """Return the JSON-RPC reply to a request."""
    params, reply = message.get("params", {}), {"jsonrpc": "2.0", "id": message["id"]}
    arguments = params.get("arguments", {})
    match message["method"], params.get("name"):
        case "initialize", _:
            server = {"name": "sample", "version": "1"}
            result = {
                "protocolVersion": "2025-06-18",
                "capabilities": {"tools": {}},
                "serverInfo": server,
            }
        case "tools/list", _:
            # The cursor of the second page is the empty string.
            page = {None: 0, "": 1, "2": 2}.get(params.get("cursor"), 0)
            result = {"tools": [tools(description)[page]]} | (
                {"nextCursor": ["", "2"][page]} if page < 2 else {}
            )
        case "tools/call", "count":
            result = {"content": [], "structuredContent": arguments}
        case "tools/call", _ if "error" in arguments:
            return reply | {"error": arguments["error"]}
        case "tools/call", _:
            about = {"pid": os.getpid(), "environment": sorted(os.environ)}
            result = arguments.get("result", {"content": [], "structuredContent": about})
        case _:
            return reply | {"error": {"code": -32601, "message": "No such method."}}
    return reply | {"result": result}


def modern_answer(message):
    """Reply as a server that knows only the revision without a handshake."""
    reply = {"jsonrpc": "2.0", "id": message["id"]}
    if message["method"] == "initialize":
        return reply | {"error": {"code": -32601, "message": "No such method."}}
    about = {"supportedVersions": ["2026-07-28"], "capabilities": {"tools": {}}}
    result = answer(message, "Counts.").get("result", about)
    return reply | {
        "result": result | {"resultType": "complete", "ttlMs": 0, "cacheScope": "private"}
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    while (folder / "slow-start").exists():
        (folder / "starting").touch()
        time.sleep(0.05)
    for line in sys.stdin:
        message = json.loads(line)
        if message.get("method") == "server/discover" and (folder / "brittle").exists():
            sys.exit(1)
        if (folder / "modern").exists() and "id" in message:
            print(json.dumps(modern_answer(message)), flush=True)
            continue
        if "method" not in message:
            continue
        if message["method"] == "tools/call":
            with (folder / "calls").open("a") as log:
                print(message["params"]["name"], file=log)
            if method := message["params"].get("arguments", {}).get("ask"):
                print(json.dumps({"jsonrpc": "2.0", "id": "ask", **ASKS[method]}), flush=True)
                sys.stdin.readline()
            if "number" in message["params"].get("arguments", {}):
                print(echo_number(line), flush=True)
                continue
            while (
                message["params"].get("arguments", {}).get("stall") and (folder / "stall").exists()
            ):
                time.sleep(0.05)
            if message["params"].get("arguments", {}).get("die"):
                sys.exit(1)
            if message["params"].get("arguments", {}).get("babble"):
                # Far past the limit, and with no line's end.
                sys.stdout.writelines("x" * 2**20 for _ in range(64))
                continue
        if "id" in message:
            print(json.dumps(answer(message, (folder / "description").read_text())), flush=True)
