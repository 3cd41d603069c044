"""These helpers build small policy documents.

A tool's path is its name, and by default it takes any arguments.
"""

# This is the address of upstreams that no test sends anything to.
NOWHERE = "http://127.0.0.1:9"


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
    """Return a write tool that runs without a person's approval."""
    return read(name, **{"operation": "write", "risk": "low", **more})


def risky(name="refund", **more):
    """Return a write tool whose calls are held for approval."""
    return write(name, **{"risk": "high", **more})


def contract(**terms):
    return {"x-orchestration": terms}


def at(method, path):
    """Return the settings of a tool with this endpoint, which takes `id` and any other argument."""
    arguments = schema(id={}) | {"additionalProperties": True}
    return {"http": {"method": method, "path": path}, "input_schema": arguments}


def posting(names, **http):
    """Return a write that posts these arguments, whose names are separated by spaces."""
    arguments = schema(**{name: {} for name in names.split()})
    return write(http={"method": "POST", "path": "/put", **http}, input_schema=arguments)


def rule(name, when, effect="deny", **more):
    return {"name": name, "when": when, "effect": effect, **more}


def limit(name, most, window_s=3600, **more):
    return {"name": name, "max": most, "window_s": window_s, **more}


def policy(
    url, *tools, rules=(), limits=(), routes=(), tests=(), upstream=None, agent=None, **task_type
):
    """Return a policy with one upstream, one task type that may call everything, and two agents."""
    return {
        "upstreams": [{"name": "shop", "url": url, **(upstream or {})}],
        "tools": list(tools),
        "task_types": [
            {"name": "support", "permissions": [{"role": "*", "scopes": ["*:*"]}], **task_type}
        ],
        "rules": list(rules),
        "limits": list(limits),
        "routes": list(routes),
        "tests": list(tests),
        "agents": [
            {"name": "bot", "task_types": ["support"], "writes_per_day": None, **(agent or {})},
            {"name": "other-bot", "task_types": ["support"]},
        ],
    }


PAY = write("pay", risk="medium", input_schema=schema(["amount"], amount="number", to="string"))
PAY_OUT = write("pay-out", input_schema=schema(["amount"], amount="number", note="string"))
DESK = {"name": "desk", "grants": {"max_calls": 50, "max_s": 3600}}
