from registry.admin import access, draft, notifications

__all__ = ["access", "draft", "notifications"]
