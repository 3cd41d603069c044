"""What a package of Python tools imports."""

from plumbing.plugins import ToolError

__all__ = ["ToolError"]
