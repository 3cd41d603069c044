"""Define what the client returns and raises."""

from dataclasses import dataclass
from typing import Any, Literal


class CallwardenError(Exception):
    """The gateway turned a request down, or could not be reached, in which case `status` is None.

    A call that is refused or fails raises nothing: its result says so, for the model to read.
    """

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


@dataclass(frozen=True)
class Turn:
    id: str
    # False if a call was still pending when the wait ran out.
    done: bool
    results: list[dict[str, Any]]
    # The answers to the calls, to append to the conversation after the model's own message.
    messages: list[Any]
    budget: dict[str, Any]


@dataclass(frozen=True)
class Run:
    # The whole conversation, and the model's last response as its SDK returned it.
    messages: list[Any]
    response: Any
    turns: list[Turn]
    stopped: Literal["answered", "max_turns", "pending"]
