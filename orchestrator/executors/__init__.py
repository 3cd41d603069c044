"""Send a call to its upstream. There is one executor for each kind of upstream."""

from orchestrator.executors import http, mcp, postgres, python, webhook
from orchestrator.executors.base import Attempt, AttemptStatus, Execution, Executor
from orchestrator.executors.failure_when import apply_failure_when

EXECUTORS: dict[str, Executor] = {
    "http": http.execute,
    "mcp": mcp.execute,
    "postgres": postgres.execute,
    "python": python.execute,
    "webhook": webhook.execute,
}

__all__ = ["EXECUTORS", "Attempt", "AttemptStatus", "Execution", "execute"]


def execute(execution: Execution) -> Attempt:
    tool = execution.tool
    return apply_failure_when(tool, EXECUTORS[tool.upstream.kind](execution))
