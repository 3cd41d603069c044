"""Export what a package of Python tools imports. This module is public."""

from plumbing.plugins import ToolError

__all__ = ["ToolError"]
