"""Delimiters that the content cannot close."""

import hashlib


def fence(content: str) -> str:
    """The tag is a hash of the content, and no text can contain its own hash."""
    tag = f"tool_result_{hashlib.sha256(content.encode()).hexdigest()[:16]}"
    return f"<{tag}>\n{content}\n</{tag}>"
