"""Shape the lines of the processes' logs."""

import json
import logging
from datetime import UTC, datetime

from plumbing.tracing import current_trace_id


class WithoutMcpTracebacks(logging.Filter):
    """The MCP SDK's tracebacks quote replies that nobody has cleaned."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith(("mcp", "client")):
            record.exc_info = None
        return True


class WithoutRepeats(logging.Filter):
    """Pass over a record that starts like one of the last half minute. They would bury the rest."""

    _QUIET_S, _COMPARED_CHARS = 30, 80

    def __init__(self) -> None:
        super().__init__()
        self._last_at: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        start, since = record.getMessage()[: self._COMPARED_CHARS], record.created - self._QUIET_S
        if self._last_at.get(start, since) > since:
            return False
        recent = {said: at for said, at in self._last_at.copy().items() if at > since}
        self._last_at = recent | {start: record.created}
        return True


class JSONFormatter(logging.Formatter):
    """This writes one object to a line."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
            "trace_id": current_trace_id.get() or None,
            **getattr(record, "facts", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)
