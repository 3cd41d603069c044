"""Read calls that a model wrote as text, in a prompt's convention or in the one it was taught."""

from typing import Any

from orchestrator.formats.base import CallAnswer, Format, ListedTool
from orchestrator.formats.media import TEXT_ONLY
from orchestrator.formats.text.scanner import scan
from orchestrator.gate import ProposedCall
from plumbing.errors import Problem


class Text(Format):
    def read_calls(self, message: Any) -> list[ProposedCall]:
        if not isinstance(message, str):
            raise Problem("message must be a string in the text format.")
        return scan(message)

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        labels = [f" {n} ({r.name})" if len(answers) > 1 else "" for n, r in enumerate(answers, 1)]
        parts = (
            f"Observation{label}: {TEXT_ONLY.text(answer)}"
            for label, answer in zip(labels, answers, strict=True)
        )
        return [{"role": "user", "content": "\n\n".join(parts)}]

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [
            {"name": t.wire_name, "description": t.plain_description, "parameters": t.plain_schema}
            for t in tools
        ]
