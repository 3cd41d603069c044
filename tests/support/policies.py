"""Small policies. A tool's path is its name, and by default it takes any arguments."""


def schema(required=(), **properties):
    properties = {n: {"type": s} if isinstance(s, str) else s for n, s in properties.items()}
    return {"type": "object", "required": list(required), "properties": properties}


def read(name="get", **more):
    return {
        "name": name,
        "description": f"The {name} tool.",
        "upstream": "shop",
        "http": {"method": "POST", "path": f"/{name}"},
        "input_schema": {"type": "object", "additionalProperties": True},
        "operation": "read",
        # Only a test that is about the timeout may depend on how busy the machine is.
        "timeout_s": 30,
        **more,
    }


def write(name="put", **more):
    """A write that runs without a person."""
    return read(name, **{"operation": "write", "risk": "low", **more})


def risky(name="refund", **more):
    """A write that is held."""
    return write(name, **{"risk": "high", **more})


def contract(**terms):
    return {"x-orchestration": terms}


def policy(url, *tools, rules=(), routes=(), upstream=None, agent=None, **task_type):
    """One upstream, one task type that may call everything, and two agents."""
    return {
        "upstreams": [{"name": "shop", "url": url, **(upstream or {})}],
        "tools": list(tools),
        "task_types": [
            {"name": "support", "permissions": [{"role": "*", "scopes": ["*:*"]}], **task_type}
        ],
        "rules": list(rules),
        "routes": list(routes),
        "agents": [
            {"name": "bot", "task_types": ["support"], "writes_per_day": None, **(agent or {})},
            {"name": "other-bot", "task_types": ["support"]},
        ],
    }
