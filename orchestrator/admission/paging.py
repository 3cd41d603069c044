"""Answer `callwarden_read_result`, and tell which readings are free."""

from dataclasses import dataclass
from typing import Any

from orchestrator.built_in_tools import READ_RESULT
from orchestrator.gate.validation import invalid
from orchestrator.lifecycle.arguments import signature
from orchestrator.models import Call, State
from orchestrator.results.contents import Content
from registry.versions import policy_version


@dataclass(frozen=True)
class Page:
    """A page is as much of a truncated result as its tool shows at once."""

    text: str
    offset: int
    size: int
    call: Call

    @classmethod
    def of(cls, call: Call, offset: int) -> "Page":
        if call.state != State.SUCCEEDED or not call.excerpt:
            raise invalid(READ_RESULT, {"call": "has no truncated result."})
        size = policy_version(call.policy_version).tools[call.tool].spec.max_result_chars
        return cls(Content.of_call(call).whole_text, offset, size, call)

    @property
    def signature(self) -> str:
        """Return what all readings that start in one page share, however they are spelt."""
        place = {"call": str(self.call.id), "page": self.offset // self.size}
        return signature(READ_RESULT.name, place)

    @property
    def exists(self) -> bool:
        return self.offset < len(self.text)

    def data(self) -> dict[str, Any]:
        end = self.offset + self.size
        return {
            "text": self.text[self.offset : end],
            "next_offset": end if end < len(self.text) else None,
            "length": len(self.text),
        }
