"""Write MCP content blocks as the one text that a model reads, and cut them where it is cut."""

from typing import Any

from orchestrator.results.sanitising.attachments import MAX_BLOCKS, Block, bytes_of, inner
from orchestrator.results.sanitising.truncation import as_text
from plumbing.jsontext import parse_if_json


def text_of(blocks: list[Block]) -> str:
    """Return the text of the blocks that have some. Files have none."""
    return "\n".join(describe(block) for block in blocks if bytes_of(block) is None)


def whole_text(blocks: list[Block], structured: Any, *, adds: bool) -> str:
    """Return the blocks' text, followed by the structured content if that `adds` to it."""
    return "\n".join(filter(None, [text_of(blocks), as_text(structured) if adds else ""]))


def describe(block: Block) -> str:
    if block["type"] == "text":
        return str(block["text"])
    part = inner(block)
    about = " ".join(part[key] for key in ("mimeType", "uri") if key in part)
    words = [part[key] for key in ("name", "title", "description") if part.get(key)]
    label = f"[attached {block['type']}: {about}]"
    return f"{label} {part['text']}" if "text" in part else " ".join([label, *words])


def cut_blocks(blocks: list[Block], limit: int, marker: str) -> list[Block]:
    """Keep the files, and as much else as the first `limit` characters of `text_of` hold."""
    kept, room = [], limit
    for block in blocks:
        if bytes_of(block) is not None:
            kept.append(block)
        elif room >= 0:
            text, size = inner(block).get("text"), len(describe(block))
            if size <= room:
                kept.append(block)
            elif text is not None:
                start = text[: max(0, len(text) - (size - room))]
                kept.append(_with_text(block, start + marker))
                marker = ""
            room -= size + 1
    return [*kept, {"type": "text", "text": marker.strip()}] if marker else kept


def repeats(structured: Any, blocks: list[Block]) -> bool:
    """Say whether structured content holds nothing but what the blocks say.

    Servers send it again as JSON text, or wrap their text in an object with one key.
    """
    if len(blocks) > MAX_BLOCKS:
        return False
    texts = [block["text"] for block in blocks if block["type"] == "text"]
    parsed = list(map(parse_if_json, texts))
    spellings = [blocks, texts, parsed, *texts, *parsed] if blocks else []
    while structured not in spellings:
        if not isinstance(structured, dict) or len(structured) != 1:
            return False
        [structured] = structured.values()
    return True


def _with_text(block: Block, text: str) -> Block:
    if "resource" in block:
        return block | {"resource": block["resource"] | {"text": text}}
    return block | {"text": text}
