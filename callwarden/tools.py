"""What a package of Python tools imports."""

from plumbing.functions import ToolError

__all__ = ["ToolError"]
