"""Apply the policy's rules.

They only restrict, so their order does not matter: the strictest wins.
"""

from datetime import datetime
from typing import Any

from orchestrator.codes import Code
from orchestrator.gate.types import Hold, Refused, TaskState
from plumbing.text import clip
from registry.policy.compiled import Policy, Tool
from registry.policy.conditions import CannotEvaluate, Facts


def apply_rules(
    policy: Policy, task: TaskState, tool: Tool, arguments: dict[str, Any], now: datetime
) -> list[Hold]:
    facts = _facts(task, tool, arguments, now)
    if tool.any_rule.is_false(facts):
        return []
    holds, denials = [], {}
    for rule in tool.rules:
        name, message = rule.spec.name, rule.spec.message
        try:
            if not rule.condition.holds(facts):
                continue
        except CannotEvaluate as error:
            # CEL's errors can quote an argument.
            cause = "" if tool.spec.secret_arguments else f" ({clip(str(error), 200)})"
            denials[name] = f'The rule "{name}" could not be evaluated{cause}, so it denies this.'
            continue
        if rule.spec.effect == "deny":
            denials[name] = f'The rule "{name}" denies this call. {message}'.strip()
        else:
            route = policy.route(rule.spec.route or tool.spec.route)
            text = f'The rule "{name}" requires approval. {message}'.strip()
            holds.append(Hold(f"rule:{name}", text, route))
    if denials:
        raise Refused(Code.POLICY_DENIED, " ".join(denials.values()), *denials)
    return holds


def shadow_effects(
    task: TaskState, tool: Tool, arguments: dict[str, Any], now: datetime
) -> dict[str, str]:
    """Return what each shadow rule that applies would have done."""
    facts, effects = _facts(task, tool, arguments, now), {}
    for rule in tool.shadow_rules:
        try:
            if rule.condition.holds(facts):
                effects[rule.spec.name] = str(rule.spec.effect)
        except CannotEvaluate:
            effects[rule.spec.name] = "deny"
    return effects


def _facts(task: TaskState, tool: Tool, arguments: dict[str, Any], now: datetime) -> Facts:
    return Facts(
        {
            "args": tool.fixed.merge(arguments),
            "tool": {
                "name": tool.name,
                "upstream": tool.upstream.name,
                "operation": tool.spec.operation,
                "scope": tool.scope,
                "risk": tool.risk,
            },
            "task": {
                "id": task.id,
                "type": task.type,
                "goal": task.goal,
                "trusted": task.trusted,
                "attributes": task.attributes,
            },
            "user": {"id": task.user_id, "role": task.user_role},
            "agent": {"name": task.agent},
            "now": now,
        }
    )
