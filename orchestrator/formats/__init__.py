"""Read calls, and write answers and tool lists, in the format of each model provider."""

from orchestrator.formats.anthropic import Anthropic
from orchestrator.formats.base import CallAnswer, Format, ListedTool
from orchestrator.formats.gemini import Gemini, GeminiInteractions
from orchestrator.formats.native import Native
from orchestrator.formats.openai import OpenAIChat
from orchestrator.formats.openai_responses import OpenAIResponses
from orchestrator.formats.text import Text

FORMATS: dict[str, Format] = {
    "native": Native(),
    "openai": OpenAIChat(),
    "openai-responses": OpenAIResponses(),
    "anthropic": Anthropic(),
    "gemini": Gemini(),
    "gemini-interactions": GeminiInteractions(),
    "text": Text(),
}

__all__ = ["FORMATS", "CallAnswer", "Format", "ListedTool"]
