"""Define a policy test: one call, its circumstances, and the verdict that it must get."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from registry.policy.base import Named, Spec
from registry.policy.values import Amount, Name, Text, Title


def _moment(text: str) -> str:
    try:
        has_zone = datetime.fromisoformat(text).tzinfo is not None
    except ValueError:
        has_zone = False
    if not has_zone:
        raise ValueError("Give a time with its offset, such as 2030-01-31T09:00:00+11:00.")
    return text


class CaseUser(Spec):
    id: Text = ""
    role: Text = ""


class CaseTask(Spec):
    # These are as an agent gives them when it opens a task.
    type: Name
    user: CaseUser = CaseUser()
    trusted: bool = True
    goal: Text = ""
    attributes: dict[str, Any] = {}
    agent: Name | None = None
    # These say what the task has read since.
    trusted_results: list[Any] = []
    has_read_untrusted: bool = False
    has_read_private: bool = False


class CaseCall(Spec):
    tool: Name
    arguments: dict[str, Any] = {}


class PolicyTestSpec(Named):
    name: Title
    task: CaseTask
    call: CaseCall
    target: Any = None
    now: Annotated[Text, Field(max_length=40), AfterValidator(_moment)] | None = None
    # What other calls have used of each limit, by its name.
    totals: dict[Name, Amount] = {}
    expect: Literal["allow", "hold", "refuse"]
    # Without this, a call that is refused for another reason would pass for the one that was meant.
    because: Annotated[Text, Field(max_length=200)] = ""
