"""Define the draft, policy versions, proposals, people, keys and credentials."""

from registry.models.access import AccessToken, Credential, DigestKey, Key, Person, SignInAttempt
from registry.models.budgets import ArgumentTotal, BudgetPolicy, ToolLimit
from registry.models.connected_accounts import AllowedAgent, ConnectedAccount
from registry.models.governance import Governance
from registry.models.hosts import Consent, Host, HostRegistration
from registry.models.policy_tests import PolicyTest
from registry.models.proposals import Proposal
from registry.models.rules import Limit, Route, Rule
from registry.models.task_types import Agent, AgentTaskType, Permission, PermissionPolicy, TaskType
from registry.models.tools import Dependency, Drift, Tool
from registry.models.upstreams import Upstream
from registry.models.versions import PolicyVersion

__all__ = [
    "AccessToken",
    "Agent",
    "AgentTaskType",
    "AllowedAgent",
    "ArgumentTotal",
    "BudgetPolicy",
    "ConnectedAccount",
    "Consent",
    "Credential",
    "Dependency",
    "DigestKey",
    "Drift",
    "Governance",
    "Host",
    "HostRegistration",
    "Key",
    "Limit",
    "Permission",
    "PermissionPolicy",
    "Person",
    "PolicyTest",
    "PolicyVersion",
    "Proposal",
    "Route",
    "Rule",
    "SignInAttempt",
    "TaskType",
    "Tool",
    "ToolLimit",
    "Upstream",
]
