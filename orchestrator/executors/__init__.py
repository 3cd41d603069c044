"""Sending a call to its upstream. There is one executor for each kind of upstream."""

from orchestrator.executors import http
from orchestrator.executors.base import Attempt, Executor, Order, Verdict

EXECUTORS: dict[str, Executor] = {"http": http.execute}

__all__ = ["EXECUTORS", "Attempt", "Order", "Verdict"]
