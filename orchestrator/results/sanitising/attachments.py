"""Sanitise and cap MCP content blocks: text, images, audio, resources and links to resources."""

import re
from typing import Any, NamedTuple

from orchestrator.results.sanitising.cleaner import Cleaner
from plumbing import jsontext
from plumbing.text import counted

Block = dict[str, Any]

# This flags a result of which a block, or its extras, could not be passed on.
LEFT_OUT = "left_out"
MAX_BLOCKS = 2000
MAX_ATTACHMENTS = 20
MAX_ATTACHMENT_CHARS = 2 * 1024 * 1024
MAX_TEXT_CHARS = 1024 * 1024
# This bounds what a block says about itself, such as its name and annotations.
MAX_DETAIL_CHARS = 10_000
_BASE64 = re.compile(r"[A-Za-z0-9+/=\r\n]*")
_MAX_EXTRAS_CHARS = 100_000
# A model reads these. All other details are extras, for its host.
_LABELS = ("type", "mimeType", "uri", "name", "title", "description")
_PAYLOADS = ("text", "data", "blob", "resource")


class CleanBlocks(NamedTuple):
    blocks: list[Block]
    # A text block that says what was left out, if anything was.
    notice: Block | None
    # There was more text than is ever read.
    capped: bool


def clean_blocks(blocks: list[Block], cleaner: Cleaner) -> CleanBlocks:
    """Return the blocks that fit the caps. Bytes pass as they are, and text is cleaned."""
    kept: list[Block] = []
    files, room, text_room, extras_room = 0, MAX_ATTACHMENT_CHARS, MAX_TEXT_CHARS, _MAX_EXTRAS_CHARS
    left_out = stripped = 0
    for given in blocks[:MAX_BLOCKS]:
        if text_room < 0:
            break
        block, encoded = _without_extras(given), bytes_of(given)
        size = _size_of_details(block)
        if size > MAX_DETAIL_CHARS or (
            encoded is not None
            and (files == MAX_ATTACHMENTS or len(encoded) > room or not _BASE64.fullmatch(encoded))
        ):
            left_out += 1
            continue
        if encoded is not None:
            files, room = files + 1, room - len(encoded)
        extras = _size_of_details(given) - size
        if extras > min(MAX_DETAIL_CHARS, extras_room) or (extras and _has_flaw(given)):
            stripped += 1
        else:
            block, extras_room = given, extras_room - extras
        kept.append(_cleaned(block, cleaner, text_room))
        text_room -= len(inner(block).get("text", "")) + (size if block["type"] != "text" else 0)
    said = [
        f"[{counted(left_out, 'attachment')} left out. The size limit for one result is "
        f"{MAX_ATTACHMENTS} files and {MAX_ATTACHMENT_CHARS:,} characters of valid base64]"
        * bool(left_out),
        f"[The annotations and _meta of {counted(stripped, 'block')} were too large, and left out]"
        * bool(stripped),
    ]
    if any(said):
        cleaner.flags.add(LEFT_OUT)
    notice = {"type": "text", "text": " ".join(said).strip()} if any(said) else None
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


def _without_extras(part: Block) -> Block:
    kept = {key: value for key, value in part.items() if key in (*_PAYLOADS, *_LABELS)}
    return kept | ({"resource": _without_extras(part["resource"])} if "resource" in part else {})


def _size_of_details(block: Block) -> int:
    return len(jsontext.sketch([_details(block), _details(block.get("resource", {}))]))


def _has_flaw(block: Block) -> bool:
    return bool(jsontext.find_flaw([_details(block), _details(inner(block))], allow_nul=True))


def _cleaned(part: Block, cleaner: Cleaner, text_room: int) -> Block:
    cleaned: Block = part | cleaner.clean(_details(part))
    if "text" in part:
        cleaned["text"] = cleaner.clean(part["text"][:text_room])
    if "resource" in part:
        cleaned["resource"] = _cleaned(part["resource"], cleaner, text_room)
    return cleaned
