"""Gather what rules and limits read about a call, and say why one could not be evaluated."""

from datetime import datetime
from typing import Any

from orchestrator.codes import Code
from orchestrator.gate.types import Refused, Target, TaskState
from plumbing.text import clip
from registry.policy.compiled import Tool
from registry.policy.conditions import CannotEvaluate, Expression, Facts

# This is the cause of a refusal for want of a target. No rule has a name like it.
UNREADABLE_TARGET = "(target)"


class CallFacts:
    def __init__(
        self,
        task: TaskState,
        tool: Tool,
        arguments: dict[str, Any],
        now: datetime,
        target: Target | None,
    ) -> None:
        self.tool, self.target = tool, target
        self._values = {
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
        # An odd number in the target must not reach an expression that does not read it.
        self.without_target = Facts(self._values)
        self._with_target: Facts | None = None

    def must_wait(self, expression: Expression | None) -> bool:
        """Say whether the expression reads a target that is still to be looked up."""
        reads_it = bool(expression and expression.reads_target and self.tool.spec.preview)
        return reads_it and self.target is None

    def read_by(self, expression: Expression) -> Facts:
        """Return the facts for an expression, or refuse the call if its target is unreadable."""
        if not (expression.reads_target and self.tool.spec.preview and self.target):
            return self.without_target
        if self.target.fault:
            raise Refused(
                Code.POLICY_DENIED,
                "The policy has to check what this call would act on, and that could not be read, "
                f"so the call was not run. {self.target.fault}",
                UNREADABLE_TARGET,
                retryable=self.target.retryable,
            )
        self._with_target = self._with_target or Facts(self._values | {"target": self.target.value})
        return self._with_target

    def cause_of(self, error: CannotEvaluate, expression: Expression) -> tuple[str, list[str]]:
        """Return an error's cause in brackets if the model may see it, or else a note for staff."""
        # CEL's errors can quote a value.
        if self.tool.spec.secret_arguments:
            return "", []
        if not expression.reads_target:
            return f" ({clip(str(error), 200)})", []
        if not self.tool.spec.preview:
            return " (it reads the target, and this tool has no preview)", []
        return "", [f"`{clip(expression.source, 100)}` failed: {clip(str(error), 200)}."]
