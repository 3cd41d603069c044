"""Apply the policy's rules.

They only restrict, so their order does not matter: the strictest wins.
"""

from orchestrator.codes import Code
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.types import Hold, Refused
from registry.policy.compiled import Policy
from registry.policy.conditions import CannotEvaluate


def apply_rules(policy: Policy, facts: CallFacts, *, is_preview: bool) -> list[Hold]:
    tool, holds, denials, notes, unevaluated = facts.tool, [], {}, [], []
    for rule in tool.target_rules if tool.any_rule.is_false(facts.without_target) else tool.rules:
        name, message, condition = rule.spec.name, rule.spec.message, rule.condition
        # A preview has no target of its own, or reading one would never end.
        if facts.must_wait(condition) or (is_preview and condition.reads_target):
            continue
        try:
            if not condition.holds(facts.read_by(condition)):
                continue
        except CannotEvaluate as error:
            cause, noted = facts.cause_of(error, condition)
            denials[name] = f'The rule "{name}" could not be evaluated{cause}, so it denies this.'
            notes += noted
            unevaluated.append(name)
            continue
        if rule.spec.effect == "deny":
            denials[name] = f'The rule "{name}" denies this call. {message}'.strip()
        else:
            route = policy.route(rule.spec.route or tool.spec.route)
            text = f'The rule "{name}" requires approval. {message}'.strip()
            holds.append(Hold(f"rule:{name}", text, route))
    if denials:
        said = " ".join(denials.values())
        raise Refused(Code.POLICY_DENIED, said, *denials, notes=notes, unevaluated=unevaluated)
    return holds


def shadow_effects(facts: CallFacts) -> dict[str, str]:
    """Return what each shadow rule that applies would have done."""
    effects = {}
    for rule in facts.tool.shadow_rules:
        condition = rule.condition
        try:
            if not facts.must_wait(condition) and condition.holds(facts.read_by(condition)):
                effects[rule.spec.name] = str(rule.spec.effect)
        except (CannotEvaluate, Refused):
            effects[rule.spec.name] = "deny"
    return effects
