"""Read an HTTP reply's bytes as JSON, text or an attachment."""

import base64
import functools
import re
from dataclasses import dataclass
from email.message import Message
from typing import Any

from orchestrator.executors import sniffing
from plumbing.http.outbound import Reply
from plumbing.jsontext import parse_if_json
from plumbing.text import counted

_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+", re.ASCII)
_TEXT_TYPE = re.compile(r"text/.*|.*[/+-](json|ndjson|jsonl|xml|yaml|javascript|urlencoded)")
# A message in one of these can happen to hold only bytes that text has too.
_PACKED_TYPE = re.compile(r"protobuf|grpc|msgpack|cbor")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Parsing a header's parameters takes quadratic time.
_MAX_LABEL_CHARS = 500


@dataclass(frozen=True)
class _Label:
    """This is what a reply's `Content-Type` claims."""

    media_type: str
    charset: str | None
    says_text: bool


def read_body(reply: Reply, *, expect_json: bool) -> Any:
    """Return the reply's JSON value or its text. A binary reply is only described."""
    label = _label_of(reply)
    if (text := _text_of(reply, label)) is None:
        return f"[{counted(len(reply.body), 'byte')} of {_binary_type(reply, label)}, not shown]"
    if expect_json or not label.media_type or label.media_type.endswith("json"):
        source, _ = _escape_stray_bytes(text.removeprefix("\ufeff"), backslash="\\\\")
        if (value := parse_if_json(source)) is not source:
            return value
    text, strays = _escape_stray_bytes(text, backslash="\\")
    note = f"\n[Written as \\xNN above: {counted(strays, 'byte')} that could not be read as UTF-8.]"
    return text + note if strays else text


def as_attachment(reply: Reply) -> dict[str, Any] | None:
    """Return the reply as an MCP content block, or None if it is text."""
    label = _label_of(reply)
    if _text_of(reply, label) is not None:
        return None
    kind, encoded = _binary_type(reply, label), base64.b64encode(reply.body).decode()
    if kind.startswith(("image/", "audio/")):
        return {"type": kind.partition("/")[0], "mimeType": kind, "data": encoded}
    return {
        "type": "resource",
        "resource": {"uri": "callwarden:result", "mimeType": kind, "blob": encoded},
    }


def _label_of(reply: Reply) -> _Label:
    return _parse_label(reply.headers.get("content-type", "")[:_MAX_LABEL_CHARS])


@functools.lru_cache(maxsize=256)
def _parse_label(content_type: str) -> _Label:
    header = Message()
    header["content-type"] = content_type
    found = _MEDIA_TYPE.match(content_type.strip().lower())
    media_type = found[0] if found else ""
    return _Label(media_type, header.get_content_charset(), bool(_TEXT_TYPE.fullmatch(media_type)))


def _text_of(reply: Reply, label: _Label) -> str | None:
    is_packed = _PACKED_TYPE.search(label.media_type) and not label.says_text
    if is_packed and reply.body and not reply.body.startswith((b"{", b"<")):
        return None
    return sniffing.text_of(
        reply.body, label.charset, labelled_text=label.says_text, cut_off=reply.capped
    )


def _binary_type(reply: Reply, label: _Label) -> str:
    """Name the bytes' media type. A provider refuses an image that is labelled as another kind."""
    claimed = "" if label.says_text else label.media_type
    return sniffing.media_type_of(reply.body) or claimed or "application/octet-stream"


def _escape_stray_bytes(text: str, *, backslash: str) -> tuple[str, int]:
    if text.isascii():
        return text, 0
    return _STRAY_BYTE.subn(lambda found: f"{backslash}x{ord(found[0]) & 0xFF:02x}", text)
