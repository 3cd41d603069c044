"""Suggest arguments to ground, and find the ways round those that are."""

from collections.abc import Iterator

from governance.lint.findings import Finding
from plumbing.text import listing
from registry.policy.access import Access
from registry.policy.compiled import Policy, Tool
from registry.policy.destinations import destinations


def mistakes(access: Access) -> Iterator[Finding]:
    for tool in access.policy.tools.values():
        if tool.spec.grounded_arguments:
            yield from (Finding(f"tool {tool.name}", "grounding", text) for text in _gaps(tool))


def _gaps(tool: Tool) -> Iterator[str]:
    if tool.risk == "low":
        yield (
            "Its risk is low, so an untrusted task may call it with any value. Raise its risk to "
            "medium for `grounded_arguments` to count."
        )
        return
    covered = {path[0] for path in tool.grounded_paths.values()}
    if others := [name for name in destinations(tool.spec) if name not in covered]:
        yield (
            f"Untrusted content can still set {listing(others)}, which may say where a call goes. "
            "Add that to `grounded_arguments`, or fix its value."
        )
    if tool.spec.unknown_arguments == "allow" or tool.arguments.admits_extras:
        yield "It takes arguments that it does not declare, and untrusted content can set those."


def suggestions(policy: Policy, tool: Tool) -> Iterator[str]:
    if tool.spec.grounded_arguments or tool.risk == "low" or not policy.meets_untrusted:
        return
    if names := destinations(tool.spec):
        yield (
            "An untrusted task cannot use it by itself. To allow it for destinations that the task "
            f"already knew, set `grounded_arguments: [{', '.join(names)}]`."
        )
