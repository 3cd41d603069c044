"""Turn a tool's reply into content: cleaned, capped, and cut at the tool's limit."""

import secrets
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from orchestrator.executors import Attempt
from orchestrator.executors.base import MAX_RESPONSE_BYTES
from orchestrator.formats.tool_lists.output_schemas import listed_output_schema, required_names
from orchestrator.results import block_text
from orchestrator.results.contents import Content
from orchestrator.results.sanitising import Cleaner, error_text
from orchestrator.results.sanitising.attachments import (
    MAX_DETAIL_CHARS,
    Block,
    bytes_of,
    clean_blocks,
)
from orchestrator.results.sanitising.truncation import as_text, excerpt, pruned, shrunk
from plumbing import jsontext
from plumbing.jsontext import parse_if_json
from plumbing.jsonwalk import rewrite
from registry.policy.compiled import Tool

MAX_STORED_RESULT_CHARS = 256_000
_NOT_KEPT = "\n[The gateway did not keep the rest of this result. Ask the tool for less at a time.]"
# These keys of a server's `_meta` are about its connection to us, or could pass for our own word.
_OWN_META = ("io.modelcontextprotocol/", "callwarden/")


def content_of(tool: Tool, attempt: Attempt, cleaner: Cleaner) -> Content:
    """Return the content of a successful attempt."""
    if attempt.mcp_result is not None:
        return _of_mcp_result(tool, attempt.mcp_result, cleaner)
    result = cleaner.clean(attempt.body)
    files = clean_blocks(attempt.attachments, cleaner)
    content = Content(result, attachments=[*files.blocks, *filter(None, [files.notice])] or None)
    cut = _cut(tool, content, as_text(result), capped=attempt.capped)
    cut = replace(cut, reply_headers=_clean_headers(attempt.headers, cleaner))
    if cut.excerpt and listed_output_schema(tool):
        return replace(cut, mcp_result={"structuredContent": _shortened(tool, result)})
    return cut


def content_of_error(tool: Tool, attempt: Attempt, cleaner: Cleaner) -> tuple[str, Content]:
    """Return the text of a tool's error, and whatever else came with it."""
    limit = max(tool.spec.max_result_chars, 500)
    if (result := attempt.mcp_result) is None:
        body = attempt.body
        read = error_text.shortened(body, MAX_RESPONSE_BYTES) if isinstance(body, str) else body
        headers = _clean_headers(attempt.headers, cleaner)
        return cleaner.clean_error(read, limit), Content(reply_headers=headers)
    blocks, structured = result.get("content", []), result.get("structuredContent")
    adds = structured is not None and not block_text.repeats(structured, blocks)
    # No more of an error is read than of any reply.
    text = error_text.shortened(whole := block_text.text_of(blocks), MAX_RESPONSE_BYTES)
    structured = _shortened(tool, structured, MAX_RESPONSE_BYTES)
    parts = [cleaner.clean_error(part, limit) for part in (text, structured if adds else None)]
    parts.append(f"[The whole error had {len(whole):,} characters]" if text is not whole else "")
    said = "\n".join(filter(None, parts))
    others = clean_blocks([block for block in blocks if block["type"] != "text"], cleaner)
    kept = block_text.cut_blocks(others.blocks, limit, "")
    extras = _meta(result, cleaner)
    if structured is not None:
        extras["structuredContent"] = _shortened(tool, cleaner.clean(structured))
    attachments = [*kept, *filter(None, [others.notice])]
    return said, Content(attachments=attachments or None, mcp_result=extras or None)


def _clean_headers(headers: dict[str, str], cleaner: Cleaner) -> dict[str, str] | None:
    """Clean headers, whose URLs may hide something behind one or two rounds of percent-encoding."""
    kept = dict(headers)
    for name, value in headers.items():
        if (decoded := _decoded(value)) != value:
            cleaned = cleaner.clean(decoded)
            # Decoding changes what a URL means, so it is done only if it masks more.
            if cleaned != decoded and cleaned != _decoded(cleaner.clean(value)):
                kept[name] = cleaned
    return cleaner.clean(kept) or None


def _decoded(value: str) -> str:
    return unquote(unquote(value))


def _of_mcp_result(tool: Tool, result: dict[str, Any], cleaner: Cleaner) -> Content:
    given, limit = result.get("content", []), tool.spec.max_result_chars
    blocks, notice, capped = clean_blocks(given, cleaner)
    facts, adds = _meta(result, cleaner), False
    if "structuredContent" in result:
        data, shortened = _clean_structured(tool, result, blocks, cleaner)
        capped |= shortened
        adds = not block_text.repeats(result["structuredContent"], given)
        facts |= {"is_structured": True, "adds": adds}
        if not adds and _json_serves_better(data, blocks, limit, cleaner):
            blocks = _restated(data, blocks)
    else:
        data = "\n".join(block["text"] for block in blocks if block["type"] == "text")
        if tool.spec.output_schema is not None:
            # The cleaner knows more of JSON than of text, such as the keys that values have.
            data = cleaner.clean(parse_if_json(data))
            if not isinstance(data, str) and _json_serves_better(data, blocks, limit, cleaner):
                blocks = _restated(data, blocks)
    text = block_text.whole_text(blocks, data, adds=adds)
    content = _cut(tool, Content(data), text, capped=capped)
    if content.excerpt:
        blocks = block_text.cut_blocks(blocks, limit, content.excerpt[min(limit, len(text)) :])
        if content.data is None and (facts.get("is_structured") or listed_output_schema(tool)):
            facts["structuredContent"] = _shortened(tool, data)
    attachments: list[Block] = []
    layout: list[Block | int] = []
    for block in [*blocks, *filter(None, [notice])]:
        is_attached = block["type"] != "text" or block is notice
        layout.append(len(attachments) if is_attached else block)
        attachments += [block] * is_attached
    return replace(content, attachments=attachments or None, mcp_result=facts | {"content": layout})


def _json_serves_better(data: Any, blocks: list[Block], limit: int, cleaner: Cleaner) -> bool:
    """Say whether text that repeated the structured content should give way to that content.

    It must if cleaning took more from the one than from the other, as a value's key can cause.
    """
    only_json_fits = len(as_text(data)) <= limit < len(block_text.text_of(blocks))
    return only_json_fits or bool(cleaner.flags and not block_text.repeats(data, blocks))


def _restated(data: Any, blocks: list[Block]) -> list[Block]:
    others = [block for block in blocks if block["type"] != "text"]
    return [{"type": "text", "text": as_text(data)}, *others]


def _clean_structured(
    tool: Tool, result: dict[str, Any], kept: list[Block], cleaner: Cleaner
) -> tuple[Any, bool]:
    """Return the cleaned structured content, and whether it was too long to read whole.

    Some servers repeat their files in it. Those are bytes, so they are set aside meanwhile.
    """
    files = set(filter(None, map(bytes_of, result.get("content", []))))
    stand_ins = {file: f"file-{secrets.randbelow(10**9)}-{n}" for n, file in enumerate(files)}
    passed = set(map(bytes_of, kept))
    restored = {name: file if file in passed else "" for file, name in stand_ins.items()}
    whole = _swapped(result["structuredContent"], stand_ins)
    read = _shortened(tool, whole, MAX_RESPONSE_BYTES)
    return _swapped(cleaner.clean(read), restored), read is not whole


def _swapped(value: Any, texts: dict[str, str]) -> Any:
    return rewrite(value, lambda scalar, _: texts.get(scalar, scalar)) if texts else value


def _cut(tool: Tool, content: Content, text: str, *, capped: bool) -> Content:
    """Cut the content if `text`, which is what a model would read of it, is over the limit."""
    result, limit = content.data, tool.spec.max_result_chars
    own_text = as_text(result)
    start = excerpt(result if text == own_text else text, limit, more_unread=capped)
    if start is None:
        return content
    fits = len(own_text) <= limit and text != own_text and not capped
    stored = None if fits else pruned(result, MAX_STORED_RESULT_CHARS)
    if capped or len(text) > MAX_STORED_RESULT_CHARS:
        text = text[:MAX_STORED_RESULT_CHARS] + _NOT_KEPT
    return replace(
        content,
        data=result if fits else None,
        uncut=result,
        capped=capped,
        excerpt=start,
        full_result=stored,
        full_text=None if text == as_text(stored) else text,
    )


def _shortened(tool: Tool, value: Any, room: int | None = None) -> Any:
    required = required_names(tool.spec.output_schema)
    return shrunk(value, room or tool.spec.max_result_chars, required)


def _meta(result: dict[str, Any], cleaner: Cleaner) -> dict[str, Any]:
    meta = {k: v for k, v in (result.get("_meta") or {}).items() if not k.startswith(_OWN_META)}
    if len(jsontext.sketch(meta)) > MAX_DETAIL_CHARS or jsontext.find_flaw(meta, allow_nul=True):
        return {"_meta": {"callwarden/left_out": "The server's _meta was too large or not JSON."}}
    return {"_meta": cleaner.clean(meta)} if meta else {}
