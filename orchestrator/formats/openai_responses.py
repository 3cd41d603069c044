"""Read and write OpenAI's Responses format.

Besides calls to functions, a response may hold requests to the application, such as a `shell_call`.
The gateway runs none of those, but the provider needs an answer to each, in a shape of its own.
"""

import re
from typing import Any

from orchestrator.formats.base import CallAnswer, Format, ListedTool, kind_of, objects, read_call
from orchestrator.formats.media import COMMON_TYPES, File, MediaLimits
from orchestrator.formats.openai import MAX_TOOLS, NOT_A_FUNCTION, function_of
from orchestrator.formats.stop_reasons import CUT_OFF, is_cut_short
from orchestrator.gate import ProposedCall

_NAMED_CALLS = ("function_call", "custom_tool_call")
_APPROVAL = "mcp_approval_request"
# Functions that were listed without a namespace are in this one.
_OUR_NAMESPACES = (None, "", "functions")
_MEDIA = MediaLimits(("image/gif", *COMMON_TYPES), max_chars=20_000_000, takes_animation=False)
# The only answer to a `computer_call` is a screenshot. This is one white pixel.
_NO_SCREEN = File(
    "image/png",
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGP4DwABAQEAsTj2FAAAAABJRU5ErkJggg==",
)


class OpenAIResponses(Format):
    max_tools = MAX_TOOLS

    def read_calls(self, message: Any) -> list[ProposedCall]:
        items = objects(message, "message (the response's output)")
        answered = {str(i.get("call_id")) for i in items if str(i.get("type")).endswith("_output")}
        return [
            _named_call(item) if item["type"] in _NAMED_CALLS else _request(item)
            for item in items
            if item.get("type") in _NAMED_CALLS or _awaits_answer(item, answered)
        ]

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        # These outputs have no place for text, so a message after them says what happened.
        mute = [a for a in answers if a.call_type in ("computer_call", "tool_search_call")]
        notes = [{"role": "user", "content": answer.text} for answer in mute]
        return [*map(_output, answers), *notes]

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [{"type": "function", **function_of(tool)} for tool in tools]


def _awaits_answer(item: dict[str, Any], answered: set[str]) -> bool:
    """Say whether the application must answer an item. The provider has run the others itself."""
    kind, environment = item.get("type"), item.get("environment")
    is_hosted = (
        kind == "clock_call"
        or item.get("execution") == "server"
        or (isinstance(environment, dict) and environment.get("type") == "container_reference")
    )
    is_call = isinstance(kind, str) and re.fullmatch(r"[a-z_]{1,60}_call", kind)
    is_open = item.get("call_id") is not None and str(item["call_id"]) not in answered
    return kind == _APPROVAL or bool(is_call and is_open and not is_hosted)


def _kind(item: dict[str, Any]) -> str:
    # A program that made the call can go on only if the answer names it.
    match item.get("caller"):
        case {"type": "program"} as caller:
            return kind_of(item["type"], caller=caller)
    return kind_of(item["type"])


def _named_call(item: dict[str, Any]) -> ProposedCall:
    fault = CUT_OFF if is_cut_short(item.get("status")) else ""
    namespace = item.get("namespace")
    return read_call(
        item.get("name"),
        item.get("arguments", item.get("input")),
        id=item.get("call_id"),
        kind=_kind(item),
        fault=NOT_A_FUNCTION if item["type"] == "custom_tool_call" else fault,
        owner=None if namespace in _OUR_NAMESPACES else str(namespace),
    )


def _request(item: dict[str, Any]) -> ProposedCall:
    asked = next(filter(None, map(item.get, ("action", "actions", "operation", "arguments"))), None)
    if item["type"] == _APPROVAL:
        owner = item.get("server_label") or "mcp"
        return read_call(item.get("name"), asked, id=item.get("id"), kind=_APPROVAL, owner=owner)
    name = item["type"].removesuffix("_call")
    return read_call(name, asked, id=item["call_id"], kind=_kind(item), owner="openai")


def _output(answer: CallAnswer) -> dict[str, Any]:
    output = {"type": f"{answer.call_type}_output", "call_id": answer.id, **answer.echoed}
    match answer.call_type:
        case "mcp_approval_request":
            return {
                "type": "mcp_approval_response",
                "approval_request_id": answer.id,
                "approve": False,
                "reason": answer.text,
            }
        case "local_shell_call":
            return {"type": output["type"], "id": answer.id, "output": answer.text}
        case "shell_call":
            # A shell ends with 126 when it cannot execute a command.
            outcome = {"type": "exit", "exit_code": 126}
            return output | {"output": [{"stdout": "", "stderr": answer.text, "outcome": outcome}]}
        case "apply_patch_call":
            return output | {"status": "failed", "output": answer.text}
        case "computer_call":
            return output | {"output": {"type": "computer_screenshot", "image_url": _NO_SCREEN.url}}
        case "tool_search_call":
            return output | {"type": "tool_search_output", "execution": "client", "tools": []}
        case "video_read_call":
            return output | {"execution": "client", "status": "completed", "output": answer.text}
    text, files = _MEDIA.split(answer)
    parts = [{"type": "input_text", "text": text}, *map(_file_part, files)]
    return output | {"output": parts if files else text}


def _file_part(file: File) -> dict[str, Any]:
    if file.family == "image":
        return {"type": "input_image", "image_url": file.url}
    return {"type": "input_file", "filename": "attachment.pdf", "file_data": file.url}
