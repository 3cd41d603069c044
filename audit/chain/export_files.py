"""Read an export or an archive, as a shell or an editor may have saved it."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import IO, Any

from audit.chain.verification import ChainError
from plumbing import jsontext

# A write's arguments are at most 4 MiB, and escaping them twice can multiply that.
MAX_LINE_CHARS = 64 * 1024 * 1024
_GZIP_MARK = b"\x1f\x8b"


def read_lines(file: IO[bytes]) -> Iterator[Any]:
    raw: Any = io.BufferedReader(file)
    try:
        if raw.peek(2)[:2] == _GZIP_MARK:
            raw = gzip.GzipFile(fileobj=raw)
        # PowerShell redirects to UTF-16.
        is_wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        text = io.TextIOWrapper(raw, "utf-16" if is_wide else "utf-8-sig", errors="replace")
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS), ""), 1):
            if len(line) == MAX_LINE_CHARS:
                raise ChainError(f"Line {number} is longer than {MAX_LINE_CHARS:,} characters.")
            if line.strip():
                yield _parsed(line, number)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ChainError(f"The compressed file is damaged or cut off: {error}") from None


def _parsed(line: str, number: int) -> Any:
    try:
        return jsontext.loads(line)
    except jsontext.BadJSON as error:
        raise ChainError(f"Line {number} is not JSON: {error}.") from None
