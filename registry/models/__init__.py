from registry.models.access import Credential, Key, Person
from registry.models.budgets import ArgumentTotal, BudgetPolicy, ToolLimit
from registry.models.rules import Route, Rule
from registry.models.task_types import Agent, AgentTaskType, Grant, PermissionPolicy, TaskType
from registry.models.tools import Dependency, Tool, Upstream
from registry.models.versions import PolicyVersion

__all__ = [
    "Agent",
    "AgentTaskType",
    "ArgumentTotal",
    "BudgetPolicy",
    "Credential",
    "Dependency",
    "Grant",
    "Key",
    "PermissionPolicy",
    "Person",
    "PolicyVersion",
    "Route",
    "Rule",
    "TaskType",
    "Tool",
    "ToolLimit",
    "Upstream",
]
