"""Log what a stdio server writes beside its messages, and keep its complaint if it cannot start."""

import asyncio
import contextlib
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from plumbing.mcp.targets import Target

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 64 * 1024
_MAX_KEPT_CHARS = 10_000
# A stack trace's own lines are indented, and may come before or after the one that says why.
_COMPLAINT = re.compile(r"(?im)^(?=\S).{0,200}?(?:error|fatal|exception).*")


class ServerOutput:
    """This takes one process's output, and masks its credentials before anybody sees it."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._unfinished = b""
        self._is_overlong = False
        self._latest = ""

    @property
    def complaint(self) -> str:
        """Return the line that most likely says why the server stopped, or a blank."""
        lines = _COMPLAINT.findall(self._latest) or self._latest.strip().splitlines()
        return lines[-1].strip() if lines else ""

    def add(self, text: str) -> None:
        if text := self._target.without_credentials(text).rstrip():
            self._latest = f"{self._latest}\n{text}"[-_MAX_KEPT_CHARS:]
            program = Path(self._target.command[0]).name
            logger.warning("%s wrote: %s", program, text)

    @contextlib.contextmanager
    def pipe(self) -> Iterator[TextIO]:
        """Yield a file for the server's standard error."""
        source, sink = os.pipe()
        os.set_blocking(source, False)
        loop = asyncio.get_running_loop()
        loop.add_reader(source, self._read, source)
        try:
            with os.fdopen(sink, "w") as file:
                yield file
        finally:
            loop.remove_reader(source)
            self._read(source)
            os.close(source)
            self._take(b"\n")

    def _read(self, source: int) -> None:
        with contextlib.suppress(BlockingIOError):
            self._take(os.read(source, _CHUNK_BYTES))

    def _take(self, chunk: bytes) -> None:
        """Pass on whole lines only, since a credential that is cut in two would not be masked."""
        if self._is_overlong:
            _, line_end, chunk = chunk.partition(b"\n")
            self._is_overlong = not line_end
        lines, _, self._unfinished = (self._unfinished + chunk).rpartition(b"\n")
        if len(self._unfinished) > _CHUNK_BYTES:
            lines += b"\n[a line that is too long to log]"
            self._unfinished, self._is_overlong = b"", True
        self.add(lines.decode(errors="replace"))
