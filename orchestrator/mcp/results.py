"""Write a call's answer as an MCP result, as near to the upstream's own as the policy allows."""

from typing import Any

from orchestrator.formats.tool_lists.output_schemas import listed_output_schema
from orchestrator.models import Kind, State
from orchestrator.results.contents import Content
from orchestrator.results.observations import Observation
from orchestrator.results.responses import TurnAnswer
from orchestrator.results.sanitising.attachments import Block
from registry.policy.compiled import Tool
from registry.policy.schema_costs import TooCostly

_NO_STRUCTURE = (
    "The call succeeded, so do not repeat it. This answer is marked as an error only because the "
    "gateway has no structured result that fits the tool's output schema."
)


def tool_result(answer: TurnAnswer, *, any_json: bool) -> dict[str, Any]:
    """Return the result of a turn's one call.

    Without `any_json`, as in the older revisions, structured content must be an object.
    """
    observation, succeeded = answer.observations[0], answer.body["results"][0]["status"] == "ok"
    call, tool = observation.call, observation.tool
    content = Content.shown_by(call)
    facts, schema = call.mcp_result or {}, tool and listed_output_schema(tool)
    result: dict[str, Any] = {"isError": not succeeded, "_meta": meta_of(answer)}
    structured = facts.get("structuredContent")
    if structured is None and succeeded and (facts.get("is_structured") or schema):
        structured = call.data
    is_unchanged = succeeded and not (call.flags or call.excerpt or call.message)
    if tool and schema and not is_unchanged and not _fits(tool, structured):
        structured = None
        if succeeded:
            observation.after.append(_NO_STRUCTURE)
            result["isError"] = True
    if isinstance(structured, dict) or (any_json and structured is not None):
        result["structuredContent"] = structured
    # Structured content that cannot be passed on as such is part of the observation.
    is_whole = "structuredContent" in result or not facts.get("adds")
    if call.state == State.SUCCEEDED and call.kind == Kind.PLAIN and content.blocks and is_whole:
        return result | {"content": _in_order(content.blocks, observation)}
    return result | {"content": [_text(observation.text), *observation.attachments]}


def meta_of(answer: TurnAnswer) -> dict[str, Any]:
    result, stored = answer.body["results"][0], answer.observations[0].call.mcp_result or {}
    keys = ("call", "status", "state", "effect", "flags", "truncated")
    facts = {key: result[key] for key in keys if result.get(key, False) is not False}
    facts["code"] = result.get("error", {}).get("code")
    if link := result.get("error", {}).get("connect_url"):
        facts["connect_url"] = link
    return {**stored.get("_meta", {}), "callwarden/result": facts}


def _in_order(blocks: list[Block], observation: Observation) -> list[Block]:
    """Return the server's own blocks, with the gateway's words before and after them."""
    blocks = [
        block | {"text": observation.enclosed(block["text"])} if block["type"] == "text" else block
        for block in blocks
    ]
    before, after = "\n".join(observation.before), "\n".join(observation.after)
    if observation.encloses and len(blocks) == 1 and blocks[0].keys() == {"type", "text"}:
        return [_text("\n".join(filter(None, [before, blocks[0]["text"], after])))]
    return [*[_text(before)] * bool(before), *blocks, *[_text(after)] * bool(after)]


def _text(text: str) -> Block:
    return {"type": "text", "text": text}


def _fits(tool: Tool, structured: Any) -> bool:
    assert tool.output_validator
    try:
        return next(tool.output_validator.misfits(structured), None) is None
    except TooCostly:
        return False
