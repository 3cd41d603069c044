"""Find weak tool definitions and risky policy. A finding is advice: it never stops a publish."""

from typing import NamedTuple

from governance.lint import task_types, tools, traffic
from registry.policy.compiled import Policy, Tool
from registry.policy.rule_arguments import argument_warnings
from registry.policy.spec import ToolSpec


class Finding(NamedTuple):
    subject: str
    check: str
    # What is wrong, and how to fix it.
    text: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.text} [{self.check}]"


def lint(policy: Policy) -> list[Finding]:
    specs = [_as_rules_see_it(tool) for tool in policy.tools.values()]
    found = [
        Finding(f"tool {tool.name}", *finding)
        for tool in policy.tools.values()
        for finding in tools.weaknesses(tool)
    ]
    found += [Finding(f"tool {name}", "lookalike", text) for name, text in tools.lookalikes(policy)]
    found += [
        Finding(f"tool {name}", "repeats", text) for name, text in traffic.swallowed_repeats(policy)
    ]
    found += [
        Finding(at, "fixed-argument", text) for at, text in tools.stray_fixed_arguments(policy)
    ]
    found += [
        Finding(f"rule {rule.name}", "rule-argument", text)
        for rule in policy.spec.rules
        for text in argument_warnings(rule, specs)
    ]
    found += [
        Finding(f"task type {spec.name}", *finding)
        for spec in policy.spec.task_types
        for finding in task_types.risks(policy, spec)
    ]
    return sorted(found, key=lambda finding: finding.subject)


def _as_rules_see_it(tool: Tool) -> ToolSpec:
    """Return the tool with its fixed arguments as required ones, since every call has them."""
    schema = tool.spec.input_schema
    required = [*schema.get("required", []), *tool.fixed.shown]
    return tool.spec.model_copy(update={"input_schema": schema | {"required": required}})
