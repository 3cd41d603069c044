"""Send a call to its upstream. There is one executor for each kind of upstream."""

from orchestrator.executors import http, mcp, postgres, python, webhook
from orchestrator.executors.base import Attempt, AttemptStatus, Execution, Executor

EXECUTORS: dict[str, Executor] = {
    "http": http.execute,
    "mcp": mcp.execute,
    "postgres": postgres.execute,
    "python": python.execute,
    "webhook": webhook.execute,
}

__all__ = ["EXECUTORS", "Attempt", "AttemptStatus", "Execution", "execute"]


def execute(execution: Execution) -> Attempt:
    return EXECUTORS[execution.tool.upstream.kind](execution)
