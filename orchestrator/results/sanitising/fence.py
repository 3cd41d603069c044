"""Wrap a result in delimiters that its content cannot close."""

import hashlib


def fence(content: str) -> str:
    """Wrap the content in tags that carry its hash. No text can contain its own hash."""
    tag = f"tool_result_{hashlib.sha256(content.encode()).hexdigest()[:16]}"
    return f"<{tag}>\n{content}\n</{tag}>"
