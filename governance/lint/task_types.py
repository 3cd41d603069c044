"""Find risks in the set of tools that a task type may call."""

from collections.abc import Iterator

from governance.permission_matrix import tasks_by_type_and_role
from orchestrator.formats.tool_lists import ListOptions, tool_list
from orchestrator.gate.permission import permitted_tools
from plumbing.text import listing
from registry.policy.compiled import Policy
from registry.policy.spec import TaskTypeSpec


def risks(policy: Policy, spec: TaskTypeSpec) -> Iterator[tuple[str, str]]:
    """Yield a task type's risks, each for the first role that it applies to."""
    found: dict[str, str] = {}
    for task in tasks_by_type_and_role(policy):
        if task.type != spec.name:
            continue
        size = tool_list(policy, task, ListOptions("openai"))["footprint"]
        if size["status"] == "over":
            found.setdefault(
                "footprint",
                f"A model is shown {size['tools']} tools, about {size['tokens']:,} tokens. "
                "Narrow its scopes, or set `max_tools`.",
            )
        tools = permitted_tools(policy, task)
        private = [tool.name for tool in tools if tool.spec.reads_private]
        outward = [tool.name for tool in tools if tool.spec.sends_external]
        exposed = spec.always_untrusted or any(tool.spec.returns_untrusted for tool in tools)
        if private and outward and exposed:
            found.setdefault(
                "leak",
                f"It combines untrusted content, private data ({listing(private, 3)}) and sending "
                f"outside ({listing(outward, 3)}), so only a reviewer stops a leak. Move one of "
                "the three to another task type.",
            )
    yield from found.items()
