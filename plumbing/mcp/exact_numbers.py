"""Carry numbers through the MCP SDK without losing digits.

The SDK reads every fraction into a float. So a number that a float cannot hold is escaped as a
marked string while the SDK has it, and written back as a number in the text that leaves.
"""

import contextlib
import re
import secrets
from typing import Any

from plumbing import jsontext

# Nobody outside this process knows the mark, so no text of theirs can turn into a number.
_MARK = f"number-{secrets.token_hex(16)}:"
_ESCAPED = re.compile(rf'"{_MARK}([-+.0-9eE]+)"'.encode())
_MAY_ROUND = re.compile(rb"[0-9][.eE][-+0-9]|-0")
_EVENT_DATA = b"data:"


def escaped(value: Any) -> Any:
    return jsontext.replace_numbers(value, lambda number: f"{_MARK}{number}")


def unescaped(message: bytes) -> bytes:
    return _ESCAPED.sub(rb"\1", message)


def escaped_reply(message: bytes) -> bytes:
    """Escape the numbers of a reply's structured content. It may be the data line of an event."""
    if b'"structuredContent"' not in message or not _MAY_ROUND.search(message):
        return message
    start = _EVENT_DATA if message.startswith(_EVENT_DATA) else b""
    # What is not a sound reply is left for the SDK to judge.
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        reply = jsontext.loads(message[len(start) :].decode())
        result = reply["result"]
        result["structuredContent"] = escaped(result["structuredContent"])
        if _MARK in (text := jsontext.dumps(reply)):
            return start + text.encode() + message[len(message.rstrip()) :]
    return message


class LineBuffer:
    """This gathers a stream's bytes into whole lines, and escapes the numbers in each."""

    def __init__(self) -> None:
        self.unfinished = bytearray()

    def feed(self, chunk: bytes) -> bytes:
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        if not end:
            self.unfinished += chunk
            return b""
        lines = bytes(self.unfinished) + chunk[:end]
        self.unfinished = bytearray(chunk[end:])
        return b"".join(map(escaped_reply, lines.splitlines(keepends=True)))
