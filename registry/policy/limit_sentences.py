"""Put a limit into words."""

from plumbing.text import clip, duration, listing, word
from registry.policy.rule_builder.fields import path_in
from registry.policy.spec import LimitSpec

_TOOLS_NAMED, _MAX_CHARS = 5, 200
_EACH: dict[tuple[str, ...], str] = {
    ("user", "id"): "user",
    ("user", "role"): "role",
    ("agent", "name"): "agent",
    ("tool", "name"): "tool",
    ("task", "id"): "task",
}


def describe_limit(spec: LimitSpec) -> str:
    """Say what the limit allows, with no full stop and nothing about calls that go over it."""
    tools = "any tool" if "*" in spec.tools else listing(spec.tools, _TOOLS_NAMED)
    most = f"{spec.max:,f}"
    if spec.sum:
        allowed = f"Over calls to {tools}, {_summed(spec.sum)} adds up to at most {most}"
    else:
        allowed = f"At most {most} {'call' if spec.max == 1 else 'calls'} to {tools}"
    each = f" for each {_key(spec.per)}" if spec.per else ""
    return f"{allowed}{each}, in any {duration(spec.window_s).removeprefix('1 ')}"


def _summed(source: str) -> str:
    match path_in(source):
        case "args", *keys:
            return word(".".join(keys))
        case "target", *keys:
            return f"the target's {word('.'.join(keys))}"
    return _quoted(source)


def _key(source: str) -> str:
    match path := path_in(source):
        case "args", *keys:
            return f"value of {word('.'.join(keys))}"
        case "target", *keys:
            return f"{word('.'.join(keys))} of the target"
    return _EACH.get(path) or f"value of {_quoted(source)}"


def _quoted(source: str) -> str:
    return f"`{clip(source, _MAX_CHARS)}`"
