"""Register the registry's admin pages."""

from registry.admin import access, draft, notifications, rules

__all__ = ["access", "draft", "notifications", "rules"]
