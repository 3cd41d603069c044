"""Define task types, the permission policies that they use, and the agents that may open them."""

from collections.abc import Callable
from typing import Any, TypeVar

from django.db import models

from plumbing.fields import LinesField
from registry.models.base import DraftModel, NamedModel, choices
from registry.models.budgets import BudgetPolicy
from registry.models.governance import OwnedPolicy
from registry.models.rules import everything
from registry.policy.faults import parse
from registry.policy.presets import PRESETS
from registry.policy.spec import DAY_S, AgentSpec, BudgetSpec, PermissionSpec, TaskTypeSpec

_OVER_ALL_TASKS = "Over all of its tasks. Blank: no limit."

Shared = TypeVar("Shared", "PermissionPolicy", BudgetPolicy)


class PermissionPolicy(OwnedPolicy):
    """A permission policy grants scopes by user role. Several task types can share one."""

    class Meta(OwnedPolicy.Meta):
        verbose_name_plural = "permission policies"

    def permission_documents(self) -> list[dict[str, Any]]:
        return [entry.document() for entry in self.related("permissions")]

    def contents(self) -> Any:
        return [super().contents(), self.permission_documents()]

    def store(self, spec: list[PermissionSpec]) -> None:
        self.save()
        self.replace_related("permissions", spec)


class Permission(DraftModel):
    """A permission says what a task may do for users of one role."""

    spec = PermissionSpec

    policy = models.ForeignKey(
        PermissionPolicy, on_delete=models.CASCADE, related_name="permissions"
    )
    role = models.CharField(
        "user role", max_length=200, default="*", help_text="As the agent states it. * is anyone."
    )
    scopes = LinesField(default=list, blank=True, help_text="Such as read:* or write:billing.")

    class Meta:
        # Processes of the last release use this name, while an upgrade is under way.
        db_table = "registry_grant"
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.role


class TaskType(NamedModel):
    """A task type names the permission policy and budget policy that tasks are opened under."""

    spec = TaskTypeSpec

    description = models.TextField(blank=True, help_text="For staff. Models never see it.")
    permission_policy = models.ForeignKey(
        PermissionPolicy,
        on_delete=models.PROTECT,
        related_name="task_types",
        help_text="Which tools a task may call. Open tasks lose a scope that you take away, and "
        "never gain one.",
    )
    budget_policy = models.ForeignKey(
        BudgetPolicy,
        on_delete=models.PROTECT,
        related_name="task_types",
        help_text="How much a task may do. A task keeps the budget that it opened with.",
    )
    on_untrusted = models.CharField(
        "when untrusted",
        max_length=20,
        choices=choices("deny", "require_approval"),
        default="deny",
        help_text="What happens to a call above low risk once a task has seen untrusted content.",
    )
    always_untrusted = models.BooleanField(
        default=False, help_text="Tasks start untrusted, whatever the agent says."
    )
    max_tools = models.PositiveIntegerField(
        "tools shown",
        null=True,
        blank=True,
        help_text="A model sees this many, chosen by the task's goal, and can search for the "
        "rest. Blank: all of them.",
    )
    idle_close_s = models.PositiveIntegerField(
        "close when idle for",
        default=DAY_S,
        help_text="A task with a pending call is not idle.",
    )

    def document(self) -> dict[str, Any]:
        values = super().document()
        if hasattr(self, "permission_policy"):
            values["permissions"] = self.permission_policy.permission_documents()
        if hasattr(self, "budget_policy"):
            values["budget"] = self.budget_policy.document()
        return values

    def store(self, spec: TaskTypeSpec) -> None:
        self.name = spec.name
        self.permission_policy = self._policy_saying(
            spec.permissions,
            PermissionPolicy,
            getattr(self, "permission_policy", None),
            lambda policy: [
                parse(PermissionSpec, entry) for entry in policy.permission_documents()
            ],
        )
        self.budget_policy = self._policy_saying(
            spec.budget,
            BudgetPolicy,
            getattr(self, "budget_policy", None),
            lambda policy: parse(BudgetSpec, policy.document()),
        )
        super().store(spec)

    def _policy_saying(
        self, wanted: Any, model: type[Shared], current: Shared | None, read: Callable[[Any], Any]
    ) -> Shared:
        """Return a policy row that says what the file does, without altering a shared one."""
        if current is not None and read(current) == wanted:
            return current
        if current is None or current.name in PRESETS or current.task_types.count() > 1:
            taken = set(model.objects.values_list("name", flat=True)) | set(PRESETS)
            names = (f"{self.name[:190]} {n}" if n > 1 else self.name for n in range(1, 10**6))
            shared, current = current, model(name=next(n for n in names if n not in taken))
            if shared and shared.name not in PRESETS:
                current.owner, current.reviewed_at = shared.owner, shared.reviewed_at
        current.store(wanted)
        return current


class Agent(NamedModel):
    """An agent is a program that holds an API key, or that people sign in to."""

    spec = AgentSpec

    description = models.TextField(blank=True, help_text="What it is for, and who runs it.")
    roles = LinesField(
        "user roles",
        default=everything,
        blank=True,
        help_text="The user roles that it may act for, one per line. * is any role.",
    )
    calls_per_minute = models.PositiveIntegerField(null=True, blank=True, help_text=_OVER_ALL_TASKS)
    tasks_per_day = models.PositiveIntegerField(null=True, blank=True, help_text="Blank: no limit.")
    writes_per_day = models.PositiveIntegerField(
        null=True, blank=True, default=1000, help_text=_OVER_ALL_TASKS
    )
    mcp_window_s = models.PositiveIntegerField(
        "MCP window",
        default=3600,
        help_text="MCP calls that name no task get a fresh budget this often, under "
        "the first task type below.",
    )
    sign_in = models.BooleanField(
        "people may sign in",
        default=False,
        db_default=False,
        help_text="People with one of these user roles can use it from their MCP host, without a "
        "key.",
    )
    may_clear_distrust = models.BooleanField(
        "people may clear distrust",
        default=False,
        db_default=False,
        help_text="Somebody who has signed in can make their task trusted again. Nothing checks "
        "that they have started a new conversation.",
    )

    def document(self) -> dict[str, Any]:
        names = [allowed.task_type.name for allowed in self.related("allowed_task_types")]
        return super().document() | {"task_types": names}

    def store(self, spec: AgentSpec) -> None:
        super().store(spec)
        self.allowed_task_types.all().delete()
        for name in dict.fromkeys(spec.task_types):
            self.allowed_task_types.create(task_type=TaskType.objects.get(name=name))


class AgentTaskType(models.Model):
    """This is an agent's right to open tasks of one type."""

    agent = models.ForeignKey(Agent, on_delete=models.CASCADE, related_name="allowed_task_types")
    task_type = models.ForeignKey(TaskType, on_delete=models.CASCADE)

    class Meta:
        ordering = ["pk"]
        unique_together = [("agent", "task_type")]
        verbose_name = "task type that it may open"
        verbose_name_plural = "task types that it may open"

    def __str__(self) -> str:
        return self.task_type.name
