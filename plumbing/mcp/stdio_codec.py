"""Register a UTF-8 codec for talking to a stdio server.

The encoding is the one place where the SDK lets us see the bytes. We need them to keep numbers
exact, and to limit a line, which the SDK would gather for as long as the server writes.
"""

import codecs

from plumbing.mcp.exact_numbers import LineBuffer, unescaped
from plumbing.mcp.targets import MAX_MESSAGE_BYTES

ENCODING = "callwarden_mcp_lines"
MAX_LINE_BYTES = 4 * MAX_MESSAGE_BYTES


class _Decoder(codecs.IncrementalDecoder):
    def __init__(self, errors: str = "strict") -> None:
        super().__init__(errors)
        self._lines = LineBuffer()

    def decode(self, input: bytes, final: bool = False) -> str:  # type: ignore[override]
        whole = self._lines.feed(input)
        if len(self._lines.unfinished) > MAX_LINE_BYTES:
            # The SDK ends the session on this error.
            raise ConnectionError(f"The server wrote a line of over {MAX_LINE_BYTES:,} bytes.")
        return whole.decode("utf-8", self.errors)


def _encode(input: str, errors: str = "strict") -> tuple[bytes, int]:
    return unescaped(input.encode("utf-8", errors)), len(input)


_CODEC = codecs.CodecInfo(
    _encode, codecs.lookup("utf-8").decode, incrementaldecoder=_Decoder, name=ENCODING
)
codecs.register(lambda name: _CODEC if name == ENCODING else None)
