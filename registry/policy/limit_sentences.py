"""Put a limit into words."""

from plumbing.text import clip, duration, listing
from registry.policy.rule_builder.fields import ARGUMENTS, TARGET, in_words, path_in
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
        allowed = f"The sum of {_named(spec.sum)} in calls to {tools} may be at most {most}"
    else:
        allowed = f"At most {most} {'call' if spec.max == 1 else 'calls'} to {tools}"
    window = f"in any {duration(spec.window_s).removeprefix('1 ')}"
    if not spec.per:
        return f"{allowed}, {window}"
    if each := _EACH.get(path_in(spec.per)):
        return f"{allowed} for each {each}, {window}"
    return f"{allowed} {window}, counted separately for each value of {_named(spec.per)}"


def _named(source: str) -> str:
    path = path_in(source)
    is_field = path and path[0] in (ARGUMENTS, TARGET)
    return in_words(path) if is_field else f"`{clip(source, _MAX_CHARS)}`"
