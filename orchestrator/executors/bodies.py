"""Reading a reply's bytes as JSON or text."""

import codecs
from email.message import Message
from typing import Any

from plumbing import jsontext
from plumbing.outbound import Reply


def read_body(reply: Reply, *, expect_json: bool) -> Any:
    header = Message()
    header["content-type"] = label = reply.headers.get("content-type", "")
    text = _decode(reply.body, header.get_content_charset())
    if expect_json or not label or header.get_content_subtype().endswith("json"):
        return parse_if_json(text)
    return text


def parse_if_json(text: str) -> Any:
    """JSON that would not survive parsing, such as NaN or a repeated key, stays text."""
    try:
        value = jsontext.loads(text, long_integers=True)
    except jsontext.BadJSON:
        return text
    return text if jsontext.find_flaw(value, allow_nul=True) else value


def _decode(raw: bytes, charset: str | None) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        charset = "utf-16"
    try:
        return raw.decode(charset or "utf-8", errors="replace").removeprefix("\ufeff")
    except (LookupError, ValueError):
        return raw.decode("utf-8-sig", errors="replace")
