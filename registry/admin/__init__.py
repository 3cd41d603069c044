"""Register the registry's admin pages."""

from registry.admin import (
    access,
    governance,
    hosts,
    limits,
    notifications,
    routes,
    rules,
    task_types,
    tools,
    upstreams,
)

__all__ = [
    "access",
    "governance",
    "hosts",
    "limits",
    "notifications",
    "routes",
    "rules",
    "task_types",
    "tools",
    "upstreams",
]
