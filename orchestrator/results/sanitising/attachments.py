"""Sanitise the images, audio and resources that come with a result as MCP content blocks."""

import re
from typing import Any

from orchestrator.results.sanitising.cleaner import Cleaner
from orchestrator.results.sanitising.truncation import excerpt

MAX_ATTACHMENTS = 20
MAX_ATTACHMENT_CHARS = 2 * 1024 * 1024
_MIN_TEXT_CHARS = 10_000
_BASE64 = re.compile(r"[A-Za-z0-9+/=\r\n]*")
_KEPT_KEYS = ("type", "mimeType", "uri", "name", "title", "description", "text")


def clean_attachments(
    blocks: list[dict[str, Any]], cleaner: Cleaner, *, max_text_chars: int
) -> list[dict[str, Any]]:
    """Return the blocks that fit the caps.

    Bytes pass as they are, and text is cleaned like any result.
    """
    kept: list[dict[str, Any]] = []
    room = text_room = MAX_ATTACHMENT_CHARS
    for block in blocks[:MAX_ATTACHMENTS]:
        inner = block.get("resource", block)
        encoded = {key: inner[key] for key in ("data", "blob") if key in inner}
        size = sum(map(len, encoded.values()))
        if size > room or text_room <= 0 or not all(map(_BASE64.fullmatch, encoded.values())):
            continue
        room -= size
        texts = {}
        for key in (k for k in _KEPT_KEYS if k in inner):
            texts[key] = inner[key][: max(text_room, _MIN_TEXT_CHARS)]
            text_room -= len(texts[key])
        words = cleaner.clean(texts)
        cleaned = {
            k: excerpt(text, max(100, max_text_chars), more_unread=texts[k] != inner[k]) or text
            for k, text in words.items()
        } | encoded
        kept.append({"type": "resource", "resource": cleaned} if inner is not block else cleaned)
    if left_out := len(blocks) - len(kept):
        kept.append(
            {"type": "text", "text": f"[{left_out} attachments over the size limit were left out]"}
        )
    return kept
