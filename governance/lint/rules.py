"""Find rules that never apply, always apply or cannot be evaluated."""

import difflib
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from typing import Any
from zoneinfo import available_timezones

from governance.lint.findings import Finding
from governance.lint.rule_omissions import escaping_defaults, failing_nulls
from governance.lint.rule_values import misleading_texts
from governance.lint.value_ranges import Range, argument_range, subject_range
from plumbing.jsontext import brief, is_number
from plumbing.text import suggestion
from registry.policy import condition_syntax as syntax
from registry.policy.access import Access
from registry.policy.compiled import Tool
from registry.policy.condition_syntax import Comparison, Joined, Not, Outline, Subject
from registry.policy.conditions import CannotEvaluate, Condition, Facts
from registry.policy.rule_arguments import argument_warnings
from registry.policy.rule_builder.comparisons import parsed
from registry.policy.rule_recipients import checked_recipients, recipient_warnings
from registry.policy.spec import RuleSpec, ToolSpec
from registry.publishing.summary.sentences import some

_DENIES = "A rule that cannot be evaluated denies the call."
_ROLE = Subject(("user", "role"))
_PARTS_OF_A_DATE = ("FullYear", "Month", "Date", "DayOfYear", "DayOfMonth", "DayOfWeek")
# What each function takes, and a condition that tries it on nothing else.
_PROBES = {
    "matches": ("a regular expression that RE2 accepts", '"".matches({}) == true'),
    "timestamp": ('a time such as "2030-01-31T09:00:00Z"', "timestamp({}) > now"),
    "duration": ('a duration such as "90m" or "48h"', "now + duration({}) > now"),
} | {
    f"get{part}": ("a known time zone", "now.getHours({}) > 0")
    for part in (*_PARTS_OF_A_DATE, "Hours", "Minutes", "Seconds", "Milliseconds")
}


def mistakes(access: Access) -> Iterator[Finding]:
    rules = [_Rule(access, spec) for spec in access.policy.spec.rules]
    denials = [rule for rule in rules if rule.spec.effect == "deny" and not rule.spec.shadow]
    settled = _settled_recipients(rules)
    for rule in rules:
        # One cause is enough, and the later checks would only repeat an earlier one's.
        causes = (
            [*rule.bad_constants(), *rule.bad_comparisons()]
            or [*rule.foregone()]
            or [*rule.hidden_by(denials)]
        )
        for check, text in dict.fromkeys([*rule.idle_patterns(), *causes, *rule.arguments()]):
            yield Finding(f"rule {rule.spec.name}", check, text)
        for text in recipient_warnings(rule.spec.when, (t.spec for t in rule.tools), settled):
            yield Finding(f"rule {rule.spec.name}", "rule-recipients", text)


def _settled_recipients(rules: list["_Rule"]) -> set[tuple[str, str]]:
    """Return each tool's arguments that are fixed, or that an enforced rule on addresses reads."""
    return {
        (tool.name, name)
        for rule in rules
        if (checked := checked_recipients(rule.spec.when))
        for tool in rule.tools
        for name in (*tool.fixed.shown, *(() if rule.spec.shadow else checked))
    }


class _Rule:
    def __init__(self, access: Access, spec: RuleSpec) -> None:
        self.access, self.policy, self.spec = access, access.policy, spec
        self.outline = syntax.outline(spec.when)
        self.subjects = {comparison.subject for comparison in syntax.comparisons(self.outline)}
        self.tools = access.covered(*spec.tools)
        self.names = {tool.name for tool in self.tools}

    @cached_property
    def reached(self) -> list[Tool]:
        """Return the tools for which the condition's tests of `tool` leave it undecided."""
        if not any(subject.path[0] == "tool" for subject in self.subjects):
            return self.tools
        return [tool for tool in self.tools if syntax.truth(self.outline, _facts(tool)) is None]

    def idle_patterns(self) -> Iterator[tuple[str, str]]:
        for pattern in self.spec.tools:
            if pattern != "*" and not self.access.covered(pattern):
                start = pattern.partition("*")[0]
                near = {pattern.replace(start, n[: len(start)], 1) for n in self.policy.tools}
                hint = suggestion(pattern, near) if pattern == f"{start}*" else ""
                yield "idle-rule", f'Its pattern "{pattern}" matches no tool.{hint}'

    def arguments(self) -> Iterator[tuple[str, str]]:
        if "args" in self.spec.when:
            for text in (
                *argument_warnings(self.spec, list(map(_as_rules_see_it, self.reached))),
                *failing_nulls(self.spec.when, self.reached),
                *escaping_defaults(self.spec.when, self.reached),
            ):
                yield "rule-argument", text

    def bad_constants(self) -> Iterator[tuple[str, str]]:
        facts = Facts({"args": {}, "now": datetime.now(UTC)})
        for function, text in syntax.constant_calls(self.spec.when):
            if function not in _PROBES:
                continue
            wanted, probe = _PROBES[function]
            try:
                Condition(probe.format(text)).holds(facts)
            except (CannotEvaluate, RuntimeError):
                hint = suggestion(text[1:-1], available_timezones()) if "zone" in wanted else ""
                yield "rule-fails", f"{text} is not {wanted}.{hint} {_DENIES}"

    def bad_comparisons(self) -> Iterator[tuple[str, str]]:
        for comparison in syntax.comparisons(self.outline):
            subject = comparison.subject
            if subject == _ROLE:
                yield from self._unknown_roles(comparison)
                continue
            ranges = self._ranges(subject, self.reached)
            # A list of the values settles whether this one can occur.
            if all(each.listed is None for each in ranges):
                yield from (("rule-value", text) for text in misleading_texts(comparison))
            if comparison.operator in ("==", "!=", "in"):
                yield from _impossible_values(comparison, list(ranges))
                continue
            for values, tools in ranges.items():
                if not any(_can_compare(v, comparison) for v in values.samples(comparison.values)):
                    whose = f"{subject} of {some(tool.name for tool in tools)}"
                    test = f"{comparison.operator} {brief(comparison.values[0])}"
                    yield "rule-fails", f"{whose} is {values}, so `{test}` fails. {_DENIES}"

    def _ranges(self, subject: Subject, tools: list[Tool]) -> dict[Range, list[Tool]]:
        if subject.path[0] != "args" or subject.function:
            return {subject_range(self.policy, subject): tools}
        found = defaultdict(list)
        for tool in tools:
            found[argument_range(tool, subject.path[1:])].append(tool)
        return found

    def _unknown_roles(self, comparison: Comparison) -> Iterator[tuple[str, str]]:
        """Judge roles, which agents state freely, by what the policy says about them."""
        policy, callers = self.policy, self.access.callers
        named = {entry.role for spec in policy.task_types.values() for entry in spec.permissions}
        named |= {role for agent in policy.agents.values() for role in agent.roles}
        folded = {role.casefold(): role for role in named if "*" not in role}
        for role in comparison.values if comparison.operator in ("==", "!=", "in") else ():
            if not isinstance(role, str) or not role or role in named:
                continue
            said = f"It compares user.role with {brief(role)}"
            if near := difflib.get_close_matches(role.casefold(), folded, 1, 0.85):
                yield (
                    "rule-value",
                    f'{said}, which no permission names. Did you mean "{folded[near[0]]}"?',
                )
            elif callers and not any(self.access.permitted(c._replace(role=role)) for c in callers):
                yield "rule-value", f"{said}, for which no agent may call anything."

    def foregone(self) -> Iterator[tuple[str, str]]:
        denies = self.spec.effect == "deny"
        if self.outline is True:
            if denies and any(not pattern.strip("*") for pattern in self.spec.tools):
                yield (
                    "denies-everything",
                    f"It {'would deny' if self.spec.shadow else 'denies'} every call to every "
                    "tool. Give it a condition, or name its tools.",
                )
        elif self._is_never(self.outline):
            yield "idle-rule", "Its condition can never be true, so it does nothing."
        elif self._is_never(Not(self.outline), by_name=False):
            does = "denies" if denies else "holds"
            yield "always-true", f"Its condition is always true, so it {does} every call it covers."

    def hidden_by(self, denials: list["_Rule"]) -> Iterator[tuple[str, str]]:
        if self.spec.effect == "deny" or not self.tools:
            return
        left, hiding = set(self.names), []
        for other in denials:
            is_related = other.outline is True or other.subjects & self.subjects
            if left.isdisjoint(other.names) or not (
                is_related or other.spec.when == self.spec.when
            ):
                continue
            escapes = Joined(True, (self.outline, Not(other.outline)))
            if other.spec.when == self.spec.when or self._is_never(escapes):
                left -= other.names
                hiding.append(f'"{other.spec.name}"')
        if not left:
            text = f"Every call that it would hold is denied by {some(hiding)}, so nobody is asked."
            yield "idle-rule", text

    def _is_never(self, part: Outline, *, by_name: bool = True) -> bool:
        """Say whether it is false for all of the rule's tools, whatever a call holds."""
        if (answer := syntax.truth(part, {})) is not None:
            return not answer
        tests = defaultdict(list)
        for comparison in syntax.comparisons(part):
            tests[comparison.subject].append(comparison)
        # A pattern may come to match other tools, of another risk or operation.
        is_fixed = not any("*" in pattern for pattern in self.spec.tools)
        left = self.tools
        if by_name and any(s.path[0] == "tool" and (is_fixed or "name" in s.path) for s in tests):
            left = [tool for tool in left if syntax.truth(part, _facts(tool)) is not False]
        for subject, its_tests in tests.items():
            for values, tools in self._ranges(subject, left).items():
                samples = _telling_samples(values, its_tests)
                if samples and all(syntax.truth(part, {subject: v}) is False for v in samples):
                    settled = set(tools)
                    left = [tool for tool in left if tool not in settled]
        return bool(self.tools) and not left


def _telling_samples(values: Range, tests: list[Comparison]) -> list[Any]:
    """Return values that stand for all others in these tests, or none if no few could."""
    if values.listed is None and any(test.operator in syntax.TEXT_TESTS for test in tests):
        return []
    samples = values.samples(value for test in tests for value in test.values)
    return [value for value in samples if all(_can_compare(value, test) for test in tests)]


def _can_compare(value: Any, comparison: Comparison) -> bool:
    if comparison.operator in ("==", "!=", "in"):
        return True
    [other] = comparison.values
    return is_number(value) if is_number(other) else type(value) is type(other)


def _impossible_values(comparison: Comparison, ranges: list[Range]) -> Iterator[tuple[str, str]]:
    # A value may be given both as text and not, and then one of the two is enough.
    possible = {_as_text(v) for v in comparison.values if any(each.admits(v) for each in ranges)}
    for value in comparison.values:
        # A test for null is a harmless guard.
        if value is not None and ranges and _as_text(value) not in possible:
            listed = [v for each in ranges for v in each.listed or () if isinstance(v, str)]
            hint = suggestion(value, listed) if isinstance(value, str) else ""
            said = f"It compares {comparison.subject} with {brief(value)}, which it can never be."
            yield "rule-value", f"{said}{hint} It is {ranges[0]}."


def _as_text(value: Any) -> str:
    plain = parsed(value) if isinstance(value, str) else value
    return plain if isinstance(plain, str) else repr(plain)


def _facts(tool: Tool) -> dict[Subject, str]:
    facts = {"name": tool.name, "upstream": tool.upstream.name, "scope": tool.scope}
    facts |= {"operation": tool.spec.operation, "risk": tool.risk}
    return {Subject(("tool", key)): value for key, value in facts.items()}


def _as_rules_see_it(tool: Tool) -> ToolSpec:
    """Return the tool with its fixed arguments as required ones, since every call has them."""
    if not tool.fixed.shown:
        return tool.spec
    schema = tool.spec.input_schema
    required = [*schema.get("required", []), *tool.fixed.shown]
    return tool.spec.model_copy(update={"input_schema": schema | {"required": required}})
