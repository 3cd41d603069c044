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
