"""Define budget policies, which say how much one task may do."""

from collections.abc import Iterator
from typing import Any

from django.core.validators import MaxValueValidator
from django.db import models

from registry.models.base import DraftModel
from registry.models.governance import OwnedPolicy
from registry.models.tools import Tool
from registry.policy.checks import total_faults
from registry.policy.faults import Fault, parse
from registry.policy.spec import BudgetSpec, TotalSpec
from registry.policy.values import MAX_COUNT


def _limit(label: str) -> "models.PositiveIntegerField[int | None, int | None]":
    return models.PositiveIntegerField(label, null=True, blank=True, help_text="Blank: no limit.")


class BudgetPolicy(OwnedPolicy):
    """A budget policy is a set of limits that several task types can share."""

    spec = BudgetSpec

    calls = models.PositiveIntegerField(default=50, help_text="Calls of every kind, per task.")
    read = _limit("reads")
    write = _limit("writes")
    execute = _limit("executions")
    admin = _limit("admin calls")
    cost = models.CharField(
        max_length=32, blank=True, help_text="The sum of the tools' costs. Blank: no limit."
    )
    hold_writes = models.BooleanField(
        "hold every write", default=False, help_text="Every call but a read waits for a person."
    )
    max_repeats = models.PositiveIntegerField(
        "repeats",
        default=3,
        help_text="How often a read may return the same result, or the same write be sent, "
        "before it counts as a loop.",
    )
    max_refusals = models.PositiveIntegerField(
        "refusals", default=25, help_text="After this many refused or rejected calls, a task stops."
    )

    class Meta(OwnedPolicy.Meta):
        verbose_name_plural = "budget policies"

    def document(self) -> dict[str, Any]:
        return super().document() | {
            "per_tool": {limit.tool.name: limit.calls for limit in self.related("tool_limits")},
            "totals": [total.document() for total in self.related("argument_totals")],
        }

    def store(self, spec: BudgetSpec) -> None:
        super().store(spec)
        self.replace_related("argument_totals", spec.totals)
        self.tool_limits.all().delete()
        for name, calls in spec.per_tool.items():
            self.tool_limits.create(tool=Tool.objects.get(name=name), calls=calls)


class ToolLimit(models.Model):
    """This limits how often one task may call one tool."""

    policy = models.ForeignKey(BudgetPolicy, on_delete=models.CASCADE, related_name="tool_limits")
    tool = models.ForeignKey(Tool, on_delete=models.CASCADE)
    calls = models.PositiveIntegerField(validators=[MaxValueValidator(MAX_COUNT)])

    class Meta:
        ordering = ["pk"]
        unique_together = [("policy", "tool")]
        verbose_name = "limit for one tool"
        verbose_name_plural = "limits for one tool"

    def __str__(self) -> str:
        return self.tool.name


class ArgumentTotal(DraftModel):
    """This caps the sum of one argument over a task, such as the money refunded."""

    spec = TotalSpec

    policy = models.ForeignKey(
        BudgetPolicy, on_delete=models.CASCADE, related_name="argument_totals"
    )
    tool = models.ForeignKey(Tool, on_delete=models.CASCADE)
    argument = models.CharField(max_length=200, help_text="A numeric argument, such as amount.")
    max = models.CharField("at most", max_length=32, help_text="Summed over the task's calls.")

    class Meta:
        ordering = ["pk"]
        unique_together = [("policy", "tool", "argument")]
        verbose_name = "total of an argument"
        verbose_name_plural = "totals of an argument"

    def __str__(self) -> str:
        return f"{self.argument} of {self.tool.name}"

    def faults(self) -> Iterator[Fault]:
        yield from list(super().faults()) or total_faults(
            parse(TotalSpec, self.document()), self.tool.in_effect()
        )
