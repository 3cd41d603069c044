"""Read an HTTP reply's bytes as JSON, text or an attachment."""

import base64
import codecs
import re
from email.message import Message
from typing import Any

from plumbing.http.outbound import Reply
from plumbing.jsontext import parse_if_json

_BINARY = re.compile(
    r"(image|audio|video|font)/[\w.-]+|application/(octet-stream|pdf|zip|gzip|vnd\.(openxml|ms-)[\w.-]+)"
)
_DECLARED = re.compile(rb"""(?i)<(?:\?xml|meta)[^>]{0,200}?(?:encoding|charset)=["']?([\w-]+)""")
# Parsing a header's parameters takes quadratic time.
_MAX_LABEL_CHARS = 500
# Python has these codecs, but they are no character sets, and the first two take quadratic time.
_NOT_CHARSETS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape")


def read_body(reply: Reply, *, expect_json: bool) -> Any:
    header = Message()
    header["content-type"] = label = reply.headers.get("content-type", "")[:_MAX_LABEL_CHARS]
    text = _decode(reply.body, header.get_content_charset())
    if expect_json or not label or header.get_content_subtype().endswith("json"):
        return parse_if_json(text)
    return text


def as_attachment(reply: Reply) -> dict[str, Any] | None:
    """Return the reply as an MCP content block, or None if it is text."""
    kind = reply.headers.get("content-type", "").partition(";")[0].strip().lower()
    if (
        not reply.body
        or not _BINARY.fullmatch(kind)
        or (kind.endswith("octet-stream") and b"\0" not in reply.body)
    ):
        return None
    encoded = base64.b64encode(reply.body).decode()
    if kind.startswith(("image/", "audio/")):
        return {"type": kind.partition("/")[0], "mimeType": kind, "data": encoded}
    return {
        "type": "resource",
        "resource": {"uri": "callwarden:result", "mimeType": kind, "blob": encoded},
    }


def _decode(raw: bytes, charset: str | None) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        charset = "utf-16"
    elif not charset and (declared := _DECLARED.search(raw[:1024])):
        charset = declared[1].decode()
    try:
        if charset and codecs.lookup(charset).name in _NOT_CHARSETS:
            charset = None
        return raw.decode(charset or _guess(raw), errors="replace").removeprefix("\ufeff")
    except (LookupError, ValueError):
        return raw.decode("utf-8-sig", errors="replace")


def _guess(raw: bytes) -> str:
    """Guess the encoding of unlabelled text: UTF-8 if that fits, else what browsers assume."""
    try:
        # The decoder is incremental, since the cap may have cut the last character in two.
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
