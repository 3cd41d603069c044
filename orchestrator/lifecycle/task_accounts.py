"""Find the connected account that a task's calls to a tool go out with."""

from orchestrator.models import Task
from registry.policy.compiled import Policy, Tool
from registry.policy.logins import Login
from registry.upstreams.logins import accounts, allowed_agents


def account_id(task: Task, login: Login | None) -> int | None:
    if login is None:
        return None
    person_id = task.person_id
    if login.is_per_user and person_id is None and task.user_id:
        person_id = allowed_agents.person_allowing(task.agent, task.user_id)
    return accounts.find(login, person_id)


def account_marks(task: Task, tool: Tool) -> list[str]:
    """Return what keeps one account's sessions and cached results from another's."""
    return [f"account {account_id(task, tool.login)}"] if tool.login else []


def logins_needed(policy: Policy, tool: Tool) -> list[Login]:
    """Return the user's own logins that a call needs, for itself or for reading its target."""
    preview = tool.spec.preview
    tools = [tool, policy.tools[preview.tool]] if preview and tool.needs_target else [tool]
    return [each.login for each in tools if each.login and each.login.is_per_user]


def first_missing(policy: Policy, task: Task, tool: Tool) -> Login | None:
    needed = logins_needed(policy, tool)
    return next((login for login in needed if account_id(task, login) is None), None)
