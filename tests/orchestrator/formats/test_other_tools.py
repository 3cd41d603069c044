"""A request for a tool that is not ours is refused, in the shape that its provider needs."""

import base64
from typing import get_args

import anthropic.types
import pytest
from openai.types import responses

from orchestrator.formats import FORMATS, CallAnswer
from tests.support import providers
from tests.support.gate import verdict, verdicts

RESPONSES = FORMATS["openai-responses"]
OPEN = {"id": "item", "call_id": "c1", "status": "completed"}
OURS = OPEN | {"type": "function_call", "name": "orders__get", "arguments": "{}"}
SHELL = OPEN | {"type": "shell_call", "action": {"commands": ["ls"]}}
REQUESTS = [
    OURS | {"namespace": "crm"},
    {"type": "custom_tool_call", "call_id": "c1", "name": "grep", "input": "a", "namespace": "x"},
    SHELL,
    SHELL | {"environment": {"type": "local"}},
    OPEN | {"type": "local_shell_call", "action": {"type": "exec", "command": ["ls"], "env": {}}},
    OPEN | {"type": "apply_patch_call", "operation": {"type": "delete_file", "path": "a"}},
    OPEN | {"type": "computer_call", "pending_safety_checks": [], "action": {"type": "wait"}},
    OPEN | {"type": "tool_search_call", "execution": "client", "arguments": {"q": "a"}},
    OPEN | {"type": "video_read_call", "execution": "client"},
    {"type": "video_metadata_call", "id": "item", "call_id": "c1", "execution": "client"},
    {
        "type": "mcp_approval_request",
        "id": "c1",
        "name": "orders__get",
        "arguments": "{}",
        "server_label": "crm",
    },
]


def refusal_of(proposed):
    return CallAnswer(proposed.id, proposed.name, proposed.kind, "Not run.", False, [])


@pytest.mark.parametrize("item", REQUESTS, ids=lambda item: item["type"])
def test_a_request_to_the_application_is_refused_and_answered(task, item):
    providers.accepted(responses.ResponseOutputItem, item)
    [proposed] = RESPONSES.read_calls([item])
    decision = task.decide(proposed)
    assert verdict(decision) == "UNKNOWN_TOOL"
    assert "not one of this gateway's tools" in decision.refusal.message
    assert "Did you mean" not in decision.refusal.message

    output, *notes = RESPONSES.write_answers([refusal_of(proposed)])
    # The union of all items would not check the lazy fields of its members.
    [kind] = [
        kind
        for kind in get_args(responses.ResponseInputItemParam)
        if f"'{output['type']}'" in str(kind.__annotations__.get("type"))
    ]
    providers.accepted(kind, output)
    providers.accepted(list[responses.EasyInputMessageParam], notes)
    assert "c1" in output.values()
    assert "Not run." in str([output, *notes])
    assert output.get("approve") is not True


def test_the_screenshot_that_stands_for_none_is_an_image():
    answer = CallAnswer("c1", "computer [openai]", "computer_call", "Not run.", False, [])
    url = RESPONSES.write_answers([answer])[0]["output"]["image_url"]
    assert base64.b64decode(url.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_what_the_provider_ran_itself_is_passed_over():
    items = [
        {"type": "web_search_call", "id": "w", "status": "completed"},
        {"type": "mcp_call", "id": "m", "name": "orders__get", "arguments": "{}"},
        {"type": "clock_call", "id": "k", "call_id": "c2"},
        {"type": "program", "id": "p", "call_id": "c3", "code": ""},
        OPEN | {"type": "tool_search_call", "execution": "server", "call_id": "c4"},
        SHELL | {"call_id": "c5", "environment": {"type": "container_reference"}},
        SHELL,
        {"type": "shell_call_output", "call_id": "c1", "output": []},
    ]
    assert RESPONSES.read_calls(items) == []
    hosted = [{"type": kind, "name": "orders__get"} for kind in ("server_tool_use", "mcp_tool_use")]
    assert FORMATS["anthropic"].read_calls({"content": hosted}) == []
    assert FORMATS["gemini"].read_calls({"parts": [{"toolCall": {"id": "t"}}]}) == []
    assert FORMATS["gemini-interactions"].read_calls([{"type": "mcp_server_tool_call"}]) == []


def test_the_default_namespace_is_ours(task):
    items = [OURS | {"namespace": name} for name in (None, "", "functions", "orders")]
    assert verdicts(task.ask_message("openai-responses", items)) == [*["ok"] * 3, "UNKNOWN_TOOL"]


def test_an_answer_names_the_program_that_made_the_call():
    caller = {"type": "program", "caller_id": "p1"}
    [proposed] = RESPONSES.read_calls([OURS | {"caller": caller}])
    [output] = messages = RESPONSES.write_answers([refusal_of(proposed)])
    assert providers.replies("openai-responses", messages) == [("c1", "Not run.")]
    assert output["caller"] == caller


def test_a_member_of_an_anthropic_toolset_is_not_our_tool_of_that_name(task):
    block = {"type": "tool_use", "id": "t", "name": "refund", "input": {}, "toolset_name": "web"}
    [proposed] = FORMATS["anthropic"].read_calls({"content": [block]})
    assert verdict(task.decide(proposed)) == "UNKNOWN_TOOL"
    [message] = FORMATS["anthropic"].write_answers([refusal_of(proposed)])
    [result] = providers.accepted(list[anthropic.types.ToolResultBlockParam], message["content"])
    assert (result["toolset_name"], result["is_error"]) == ("web", True)


@pytest.mark.parametrize("content", [{"role": "model"}, {"role": "model", "parts": None}, {}])
def test_a_gemini_message_without_parts_has_no_calls(content):
    assert FORMATS["gemini"].read_calls(content) == []
