"""Read and write OpenAI's Chat Completions format, which Ollama and vLLM use too."""

from typing import Any

from orchestrator.formats.base import CallAnswer, Format, ListedTool, an_object, objects, read_call
from orchestrator.formats.media import TEXT_ONLY
from orchestrator.gate import ProposedCall
from plumbing.errors import Problem

NOT_A_FUNCTION = "This tool takes a JSON object as a function call, not free text"
MAX_TOOLS = 128


def function_of(tool: ListedTool) -> dict[str, Any]:
    return {
        "name": tool.wire_name,
        "description": tool.plain_description,
        "parameters": tool.plain_schema,
        "strict": tool.strict,
    }


class OpenAIChat(Format):
    max_tools = MAX_TOOLS

    def read_calls(self, message: Any) -> list[ProposedCall]:
        message = an_object(message, "message")
        if not message.keys() & {"role", "content", "tool_calls", "function_call"}:
            raise Problem("message must be the assistant message, such as choices[0].message.")
        calls = [self._call(c) for c in objects(message.get("tool_calls") or [], "tool_calls")]
        if old_style := message.get("function_call"):
            function = an_object(old_style, "function_call")
            calls.append(read_call(function.get("name"), function.get("arguments"), kind="legacy"))
        return calls

    def _call(self, call: dict[str, Any]) -> ProposedCall:
        is_custom = call.get("type") == "custom"
        inner = call.get("custom" if is_custom else "function")
        inner = inner if isinstance(inner, dict) else {}
        return read_call(
            inner.get("name"),
            inner.get("input" if is_custom else "arguments"),
            id=call.get("id"),
            fault=NOT_A_FUNCTION if is_custom else "",
        )

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        return [self._address(answer) | {"content": TEXT_ONLY.text(answer)} for answer in answers]

    def _address(self, answer: CallAnswer) -> dict[str, Any]:
        if answer.kind == "legacy":
            return {"role": "function", "name": answer.name}
        if answer.id is None:
            return {"role": "tool", "tool_name": answer.name}
        return {"role": "tool", "tool_call_id": answer.id}

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [{"type": "function", "function": function_of(tool)} for tool in tools]
