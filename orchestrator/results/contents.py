"""Hold a cleaned result as a call's row stores it, and say what a model reads of it."""

from dataclasses import dataclass
from typing import Any

from orchestrator.models import RESULT_COLUMNS, Call
from orchestrator.results import block_text
from orchestrator.results.sanitising.attachments import (
    Block,
    bytes_of,
)
from orchestrator.results.sanitising.truncation import as_text

_COLUMNS = (*RESULT_COLUMNS, "excerpt")


@dataclass(frozen=True)
class Content:
    """This holds a result in the terms of a call's row, which describes each column."""

    data: Any = None
    excerpt: str = ""
    full_result: Any = None
    full_text: str | None = None
    attachments: list[Block] | None = None
    reply_headers: dict[str, str] | None = None
    mcp_result: dict[str, Any] | None = None
    # A row may keep less than this, which is the whole cleaned result.
    uncut: Any = None
    # There was more than is ever read.
    capped: bool = False

    @classmethod
    def of_call(cls, call: Call) -> "Content":
        """Return a call's whole content. This reads the columns that are usually left behind."""
        return cls(**{name: getattr(call, name) for name in _COLUMNS})

    @classmethod
    def shown_by(cls, call: Call) -> "Content":
        """Return as much of a call's content as its answer holds."""
        return cls(
            call.data, call.excerpt, attachments=call.attachments, mcp_result=call.mcp_result
        )

    def columns(self) -> dict[str, Any]:
        # A text column cannot hold NUL. Its symbol is as long, so offsets stay true.
        excerpt = self.excerpt.replace("\0", "\N{SYMBOL FOR NULL}")
        return {name: getattr(self, name) for name in _COLUMNS} | {"excerpt": excerpt}

    @property
    def result(self) -> Any:
        return next((v for v in (self.uncut, self.full_result) if v is not None), self.data)

    @property
    def whole_text(self) -> str:
        return (self.full_text or as_text(self.result)) if self.excerpt else self.text

    @property
    def mark(self) -> list[Any]:
        """Return what is equal for equal results. A server's `_meta` may hold times or ids."""
        return [self.result, self.full_text, self.attachments, self.blocks, self.reply_headers]

    @property
    def blocks(self) -> list[Block]:
        """Return an MCP server's blocks, in their order."""
        layout, attachments = (self.mcp_result or {}).get("content", []), self.attachments or []
        return [attachments[each] if isinstance(each, int) else each for each in layout]

    @property
    def text(self) -> str:
        """Return all that a model is shown of the result as text."""
        is_mcp = "content" in (self.mcp_result or {})
        described = self.attachments or []
        if is_mcp:
            described = [block for block in described if bytes_of(block) is not None]
        if self.excerpt:
            text = self.excerpt
        elif self.mcp_result and is_mcp:
            adds = self.mcp_result.get("adds", False)
            text = block_text.whole_text(self.blocks, self.data, adds=adds)
        else:
            text = as_text(self.data)
        return "\n".join(filter(None, [text, *map(block_text.describe, described)]))
