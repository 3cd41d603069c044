"""Sanitise and cap MCP content blocks: text, images, audio, resources and links to resources."""

import re
from typing import Any, NamedTuple

from orchestrator.results.sanitising.cleaner import Cleaner
from plumbing import jsontext
from plumbing.text import counted

Block = dict[str, Any]

MAX_BLOCKS = 2000
MAX_ATTACHMENTS = 20
MAX_ATTACHMENT_CHARS = 2 * 1024 * 1024
MAX_TEXT_CHARS = 1024 * 1024
# This bounds what a block says about itself, such as its name and annotations.
MAX_DETAIL_CHARS = 10_000
_BASE64 = re.compile(r"[A-Za-z0-9+/=\r\n]*")
_PAYLOADS = ("text", "data", "blob", "resource")


class CleanBlocks(NamedTuple):
    blocks: list[Block]
    # A text block that says how many were left out, if any were.
    notice: Block | None
    # There was more text than is ever read.
    capped: bool


def clean_blocks(blocks: list[Block], cleaner: Cleaner) -> CleanBlocks:
    """Return the blocks that fit the caps. Bytes pass as they are, and text is cleaned."""
    kept: list[Block] = []
    files, room, text_room, left_out = 0, MAX_ATTACHMENT_CHARS, MAX_TEXT_CHARS, 0
    for block in blocks[:MAX_BLOCKS]:
        if text_room < 0:
            break
        encoded = bytes_of(block)
        size = sum(len(jsontext.sketch(_details(part))) for part in (block, inner(block)))
        if size > 2 * MAX_DETAIL_CHARS or (
            encoded is not None
            and (files == MAX_ATTACHMENTS or len(encoded) > room or not _BASE64.fullmatch(encoded))
        ):
            left_out += 1
            continue
        if encoded is not None:
            files, room = files + 1, room - len(encoded)
        kept.append(_cleaned(block, cleaner, text_room))
        text_room -= len(inner(block).get("text", "")) + (size if block["type"] != "text" else 0)
    said = f"[{counted(left_out, 'attachment')} over the size limit, or not base64, left out]"
    notice = {"type": "text", "text": said} if left_out else None
    return CleanBlocks(kept, notice, text_room < 0 or len(blocks) > MAX_BLOCKS)


def inner(block: Block) -> Block:
    """Return the part of a block that holds its text or bytes."""
    part: Block = block.get("resource", block)
    return part


def bytes_of(block: Block) -> str | None:
    """Return the block's base64, if it is an image, a sound or another file."""
    encoded: str | None = inner(block).get("data", inner(block).get("blob"))
    return encoded


def _details(part: Block) -> Block:
    return {key: value for key, value in part.items() if key not in _PAYLOADS}


def _cleaned(part: Block, cleaner: Cleaner, text_room: int) -> Block:
    cleaned: Block = part | cleaner.clean(_details(part))
    if "text" in part:
        cleaned["text"] = cleaner.clean(part["text"][:text_room])
    if "resource" in part:
        cleaned["resource"] = _cleaned(part["resource"], cleaner, text_room)
    return cleaned
