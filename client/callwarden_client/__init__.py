"""Call tools through Callwarden from an agent."""

from callwarden_client.asynchronous import AsyncCallwarden, AsyncTask
from callwarden_client.results import CallwardenError, Run, Turn
from callwarden_client.synchronous import Callwarden, Task

__all__ = ["AsyncCallwarden", "AsyncTask", "Callwarden", "CallwardenError", "Run", "Task", "Turn"]
