"""Serve MCP resources. Each read or listing is a call to a tool, and passes the gate as one."""

import asyncio
import base64
import json
from typing import Any

from orchestrator.codes import Code
from orchestrator.mcp import actions, elicitation, tool_calls
from orchestrator.mcp.requests import INTERNAL_ERROR, INVALID_PARAMS, McpRequest, RpcError
from orchestrator.mcp.results import meta_of
from orchestrator.results.responses import TurnAnswer
from plumbing.jsontext import brief

_LISTS = {"resources/list": "resources", "resources/templates/list": "resourceTemplates"}
_NOTES_URI = "callwarden:notes"
# The older revisions have a code of their own for this.
_NOT_FOUND = -32002


async def read(request: McpRequest, uri: str) -> dict[str, Any]:
    """Ask each server that may have the resource, until one does.

    If none does, and one needs the user's account, the result may ask for that instead.
    """
    not_found = INVALID_PARAMS if request.is_modern else _NOT_FOUND
    failure = RpcError(not_found, f"No server that this task may read has {brief(uri, 200)}.")
    outage = unconnected = None
    for name in await request.run(actions.resource_readers, uri):
        answer = await tool_calls.call(request, name, {"uri": uri})
        result, observation = answer.body["results"][0], answer.observations[0]
        if result["status"] == "ok":
            contents = [b["resource"] for b in result.get("content", []) if "resource" in b]
            left_out = [b["text"] for b in result.get("content", []) if b["type"] == "text"]
            if notes := "\n".join([*observation.before, *left_out, *observation.after]):
                contents.append({"uri": _NOTES_URI, "mimeType": "text/plain", "text": notes})
            return {"contents": contents, "_meta": meta_of(answer)}
        code = result.get("error", {}).get("code")
        if code == Code.NOT_CONNECTED:
            unconnected = unconnected or answer
            continue
        if code != Code.TOOL_ERROR:
            raise _error(answer)
        # A server that failed may well have it.
        outage = outage or (_error(answer) if result["error"]["retryable"] else None)
        failure = RpcError(not_found, observation.text)
    if unconnected and (asking := elicitation.ask_to_connect(request, unconnected)):
        return asking
    raise _error(unconnected) if unconnected else outage or failure


async def list_page(request: McpRequest, method: str, cursor: str | None) -> dict[str, Any]:
    """Join a page from each server. The cursor holds those of the servers that have more."""
    names = await request.run(actions.resource_listers, method)
    cursors = dict.fromkeys(names) if cursor is None else _read_cursor(cursor, names)
    answers = await asyncio.gather(
        *(
            tool_calls.call(request, name, {} if its is None else {"cursor": its})
            for name, its in cursors.items()
        )
    )
    pages = {name: _page(answer) for name, answer in zip(cursors, answers, strict=True)}
    listed = {name: page for name, page in pages.items() if page is not None}
    if answers and not listed:
        raise _error(answers[0])
    key = _LISTS[method]
    result: dict[str, Any] = {key: [each for page in listed.values() for each in page.get(key, [])]}
    if more := {name: page["nextCursor"] for name, page in listed.items() if "nextCursor" in page}:
        result["nextCursor"] = base64.urlsafe_b64encode(json.dumps(more).encode()).decode()
    by_name = dict(zip(cursors, answers, strict=True))
    meta = {
        "callwarden/unlisted": [_error(a).message for n, a in by_name.items() if n not in listed],
        "callwarden/notes": [
            note for name in listed for note in by_name[name].observations[0].after
        ],
    }
    return result | {"_meta": {name: texts for name, texts in meta.items() if texts}}


def _page(answer: TurnAnswer) -> dict[str, Any] | None:
    data = answer.body["results"][0].get("data")
    return data if isinstance(data, dict) else None


def _error(answer: TurnAnswer) -> RpcError:
    result = answer.body["results"][0]
    if result["status"] == "ok":
        return RpcError(
            INTERNAL_ERROR, f"The list is over the max_result_chars of {result['tool']}."
        )
    is_passing = result["status"] == "pending" or result["error"]["retryable"]
    return RpcError(INTERNAL_ERROR if is_passing else INVALID_PARAMS, result["observation"])


def _read_cursor(cursor: str, names: list[str]) -> dict[str, Any]:
    try:
        cursors = json.loads(base64.urlsafe_b64decode(cursor))
    except (ValueError, RecursionError):
        cursors = None
    if not isinstance(cursors, dict) or not cursors or not cursors.keys() <= set(names):
        raise RpcError(INVALID_PARAMS, "This is not a cursor that the gateway gave.")
    return cursors
