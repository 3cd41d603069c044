from registry.admin import access, draft

__all__ = ["access", "draft"]
