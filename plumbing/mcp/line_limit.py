"""Register a UTF-8 codec that limits the length of a line, for reading a stdio server.

The SDK gathers a line for as long as the server writes, which could fill the hub's memory. The
encoding is the one place where it lets us see the bytes.
"""

import codecs
from encodings import utf_8

from plumbing.mcp.targets import MAX_MESSAGE_BYTES

ENCODING = "callwarden_mcp_lines"
MAX_LINE_BYTES = 4 * MAX_MESSAGE_BYTES
_UTF_8 = codecs.lookup("utf-8")


class _Decoder(utf_8.IncrementalDecoder):
    _line_bytes = 0

    def decode(self, input: bytes, final: bool = False) -> str:  # type: ignore[override]
        _, newline, rest = input.rpartition(b"\n")
        self._line_bytes = len(rest) + (0 if newline else self._line_bytes)
        if self._line_bytes > MAX_LINE_BYTES:
            # The SDK ends the session on this error.
            raise ConnectionError(f"The server wrote a line of over {MAX_LINE_BYTES:,} bytes.")
        return super().decode(input, final)


_CODEC = codecs.CodecInfo(_UTF_8.encode, _UTF_8.decode, incrementaldecoder=_Decoder, name=ENCODING)
codecs.register(lambda name: _CODEC if name == ENCODING else None)
