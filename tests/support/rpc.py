"""These helpers send MCP requests directly, including those that the SDK's client would not."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

TASKS = {"io.modelcontextprotocol/tasks": {}}


def rpc(agent, method, *, with_status=False, **options):
    """Send one request, and return the JSON-RPC reply or the problem document."""
    response = post_rpc(agent, method, **options)
    return (response.status_code, reply_in(response)) if with_status else reply_in(response)


def post_rpc(
    agent,
    method,
    *,
    revision="2026-07-28",
    extensions=None,
    meta=None,
    headers=None,
    raw=None,
    timeout=60,
    **params,
):
    sent = {
        "Authorization": f"Bearer {agent.key}",
        "Accept": "application/json, text/event-stream",
        "Content-Type": "application/json",
        "MCP-Protocol-Version": revision,
    }
    if meta:
        params["_meta"] = meta
    if revision >= "2026":
        params["_meta"] = {
            "io.modelcontextprotocol/protocolVersion": revision,
            "io.modelcontextprotocol/clientCapabilities": {"extensions": extensions or {}},
            **(meta or {}),
        }
        name = params.get("name") or params.get("taskId") or params.get("uri")
        sent |= {"Mcp-Method": method} | ({"Mcp-Name": name} if name else {})
    body = raw or json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    return agent.stack.http.post(
        "/mcp", content=body, headers=sent | (headers or {}), timeout=timeout
    )


def reply_in(response):
    events = [line[5:] for line in response.text.split("\n") if line.startswith("data:")]
    return json.loads(events[-1] if events else response.text)


def text_of(reply):
    return reply["result"]["content"][0]["text"]


def in_thread(coroutine):
    """Run a coroutine in another thread, since Playwright may have an event loop in this one."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()
