"""The client library and the manual's examples work against a real installation."""

import re
import sys
from pathlib import Path

import httpx2
import mcp
import pytest
from callwarden_client import AsyncCallwarden, Callwarden, CallwardenError
from google.genai import types as gemini

from tests.ports import free_port
from tests.support import providers
from tests.support.clients import ok
from tests.support.corpus import ROOT
from tests.support.examples import SCRIPT, TOOLS, approving, run_example
from tests.support.policies import read, risky, write
from tests.support.rpc import in_thread
from tests.support.upstream import HANG_UP, Response, Upstream


def provider_responses(name):
    """Return what the provider's API answers: each call of the script, and then some text."""
    said = [
        providers.message(name, [(f"c{n}", tool, arguments)])
        for n, (tool, arguments) in enumerate(SCRIPT)
    ]
    match name:
        case "openai":
            said.append({"role": "assistant", "content": "Done."})
            return [{"choices": [{"index": 0, "message": message}]} for message in said]
        case "anthropic":
            said.append({"role": "assistant", "content": [{"type": "text", "text": "Done."}]})
            return [{"type": "message", "id": "m", **message} for message in said]
        case "gemini":
            said[0]["parts"][1]["thoughtSignature"] = "/+8="
            said.append({"role": "model", "parts": [{"text": "Done."}]})
            return [{"candidates": [{"content": content}]} for content in said]


@pytest.mark.parametrize(
    ("name", "example", "path"),
    [
        ("openai", "openai_loop", "/chat/completions"),
        ("anthropic", "anthropic_by_hand", "/v1/messages"),
        ("gemini", "gemini_loop", "/v1/models/m:generateContent"),
    ],
)
def test_each_providers_sdk_runs_the_loop(gateway, upstream, monkeypatch, name, example, path):
    gateway.publish(*TOOLS)
    with Upstream() as provider, approving(gateway.reviewer) as approved:
        provider.on(path, *provider_responses(name))
        for variable in ("OPENAI_BASE_URL", "ANTHROPIC_BASE_URL", "GOOGLE_GEMINI_BASE_URL"):
            monkeypatch.setenv(variable, provider.url)
        for variable in ("OPENAI_API_KEY", "ANTHROPIC_API_KEY", "GOOGLE_API_KEY"):
            monkeypatch.setenv(variable, "none")
        monkeypatch.setenv("CALLWARDEN_URL", gateway.url)
        monkeypatch.setenv("CALLWARDEN_KEY", gateway.bot.key)
        assert run_example(example, "m") == "Done."
    assert [request.json for request in upstream.requests] == [arguments for _, arguments in SCRIPT]
    assert approved == ["billing.refund"]
    last = provider.requests[-1].json
    conversation = last.get("messages") or last["contents"]
    assert len(conversation) == 5
    assert "billing__refund" in str(last["tools"])
    assert '"amount": 240' in str(conversation[-1])
    assert name != "gemini" or conversation[1]["parts"][1]["thoughtSignature"] in ("/+8=", "_-8=")


@pytest.mark.parametrize("name", ["openai-responses", "gemini-interactions"])
def test_the_newer_apis_responses_are_recognised(gateway, name):
    gateway.publish(read())
    response = {
        "output" if name.startswith("openai") else "steps": providers.message(
            name, [("c", "get", {})]
        )
    }
    with Callwarden(gateway.url, gateway.bot.key) as gate:
        assert (
            providers.replies(name, gate.open_task("support").submit(response).messages)[0][0]
            == "c"
        )


def test_the_loop_is_bounded(gateway):
    gateway.publish(read(), risky())

    async def always(tool, **limits):
        async def model(messages, tools):
            return f'{{"tool": "{tool}", "arguments": {{"n": {len(messages)}}}}}'

        async with (
            AsyncCallwarden(gateway.url, key) as gate,
            await gate.open_task("support") as task,
        ):
            run = await task.run(model, [], format="text", **limits)
        return run.stopped, len(run.turns)

    key = gateway.bot.key
    assert in_thread(always("get", max_turns=3)) == ("max_turns", 3)
    assert in_thread(always("refund", wait_s=0.1)) == ("pending", 1)


def test_a_turn_whose_answer_is_lost_is_resent_safely(gateway, upstream):
    task_id = gateway.task(write()).id

    def forward(request):
        headers = {name: request.headers[name] for name in ("Authorization", "Idempotency-Key")}
        return ok(gateway.stack.http.post(request.target, content=request.body, headers=headers))

    with Upstream() as flaky, Callwarden(flaky.url, gateway.bot.key) as gate:
        flaky.on(
            f"/api/v1/tasks/{task_id}/turns",
            lambda r: forward(r) and HANG_UP,
            Response(status=503),
            forward,
        )
        assert gate.task(task_id).call("put", {"n": 1})["effect"] == "done"
    assert len(flaky.requests) == 3
    assert len(upstream.requests) == 1


def test_errors_name_their_cause(gateway):
    gateway.publish()
    with (
        Callwarden(gateway.url, gateway.bot.key) as gate,
        pytest.raises(CallwardenError, match="may open") as raised,
    ):
        gate.open_task("sales")
    assert raised.value.status == 403
    nowhere = Callwarden(f"http://127.0.0.1:{free_port()}", "key", patience_s=0.2)
    with nowhere, pytest.raises(CallwardenError, match="cannot be reached"):
        nowhere.open_task("support")


@pytest.mark.parametrize("mode", ["auto", "legacy"])
def test_the_bridge_serves_a_stdio_host(gateway, mode):
    task = gateway.task(read())
    env = {
        "CALLWARDEN_URL": gateway.url,
        "CALLWARDEN_KEY": gateway.bot.key,
        "CALLWARDEN_TASK": task.id,
    }
    bridge = mcp.StdioServerParameters(
        command=str(Path(sys.executable).with_name("callwarden-mcp-bridge")), env=env
    )

    async def session():
        async with mcp.Client(bridge, mode=mode, read_timeout_seconds=30) as client:
            assert (await client.list_tools()).tools[0].name == "get"
            return await client.call_tool("get", {"text": "a\u2028b"})

    assert "a\u2028b" in in_thread(session()).content[0].text
    assert task.state()["budget"]["calls"]["used"] == 1


def test_the_manuals_snippets_are_the_tested_examples():
    guide = (ROOT / "docs/guides/connect-an-agent.md").read_text()
    shown = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)
    assert sorted(shown) == sorted(
        path.read_text() for path in (ROOT / "docs/examples").glob("*.py")
    )


def test_the_api_has_a_document_and_a_docs_page_that_need_no_network(browser, stack):
    paths = httpx2.get(f"{stack.url}/api/v1/openapi.json", trust_env=False).json()["paths"]
    assert {
        "/api/v1/tasks/{task_id}/turns",
        "/api/v1/approvals",
        "/api/v1/audit/events",
    } <= paths.keys()
    page, fetched = browser.open("/healthz"), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto("/api/v1/docs")
    page.get_by_text("Submit a model's calls").wait_for()
    assert all(url.startswith((stack.url, "data:")) for url in fetched)


def test_the_client_passes_the_stop_reason_on(gateway, upstream):
    def said(name):
        return providers.message(name, [("c", "get", {})])

    cut_off = [
        {"choices": [{"message": said("openai"), "finish_reason": "length", "stop_reason": "x"}]},
        {"message": said("openai"), "done_reason": "length"},
        {"output": said("openai-responses"), "status": "incomplete"},
        said("anthropic") | {"stop_reason": "max_tokens"},
        gemini.GenerateContentResponse(
            candidates=[{"content": said("gemini"), "finish_reason": "MAX_TOKENS"}]
        ),
        {"steps": said("gemini-interactions"), "status": "incomplete"},
    ]
    gateway.publish(read())
    with Callwarden(gateway.url, gateway.bot.key) as gate, gate.open_task("support") as task:
        turns = [*map(task.submit, cut_off), task.submit("Action: get", stop_reason="length")]
    assert ["cut off" in turn.results[0]["observation"] for turn in turns] == [True] * 7
    assert upstream.requests == []
