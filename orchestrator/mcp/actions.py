"""Do the database work behind each MCP request. This runs on a thread, without the SDK."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from http import HTTPStatus
from typing import Any
from uuid import UUID

from django.utils import timezone

from audit.log import agent_actor
from orchestrator import built_in_tools
from orchestrator.admission import Submission, admit_turn
from orchestrator.formats.base import read_call
from orchestrator.formats.tool_lists import ListOptions, tool_list
from orchestrator.gate import ProposedCall, TaskState
from orchestrator.gate.permission import permitted_tools
from orchestrator.gate.types import Refused
from orchestrator.gate.validation import validate
from orchestrator.lifecycle import distrust, lock_task, task_accounts, task_actions, transitions
from orchestrator.mcp.bearers import Bearer
from orchestrator.mcp.rolling_tasks import rolling_task_id
from orchestrator.models import OPEN, Call, Turn, queries
from orchestrator.results.responses import TurnAnswer
from plumbing.errors import Conflict, Forbidden, NotFound
from plumbing.tracing import NO_PARENT, Parent
from registry.policy.compiled import Tool
from registry.policy.names import wire_name
from registry.versions import policy_in_force

# A client may hang up first and cancel afterwards, so its request counts as waiting for this long.
_LONGEST_WAIT = timedelta(seconds=built_in_tools.MAX_WAIT_S + 10)


@dataclass(frozen=True)
class Caller:
    bearer: Bearer
    # This is the task that the request named, if it named one.
    task: Any = None
    parent: Parent = NO_PARENT

    def task_id(self) -> UUID:
        if self.task is None:
            return rolling_task_id(self.bearer)
        if self.bearer.person:
            raise Forbidden("A person's calls run in their rolling task, so they cannot name one.")
        return _uuid(self.task, "task")


def list_tools(caller: Caller) -> list[dict[str, Any]]:
    policy, task = policy_in_force(), _task_state(caller)
    entries = tool_list(policy, task, ListOptions("mcp"))["tools"]
    # A host asks for resources in the protocol's own way.
    unlisted = {tool.wire_name for tool in policy.tools.values() if tool.mcp_method != "tools/call"}
    for tool in policy.tools.values():
        if _lacks_user(task, tool):
            unlisted.add(tool.wire_name)
            unlisted.update([wire_name(tool.batch_name)] if tool.batch else [])
    return [entry for entry in entries if entry["name"] not in unlisted]


def resource_listers(caller: Caller, method: str) -> list[str]:
    return [tool.name for tool in _usable_tools(caller) if tool.mcp_method == method]


def resource_readers(caller: Caller, uri: str) -> list[str]:
    """Name the permitted tools that take this URI.

    If there are none, it names one that the gate will refuse, so that the attempt is recorded.
    """
    readers = [t for t in policy_in_force().tools.values() if t.mcp_method == "resources/read"]
    fitting = [tool for tool in readers if _takes(tool, uri)]
    usable = _usable_tools(caller)
    return [t.name for t in [tool for tool in fitting if tool in usable] or fitting[:1]]


def _usable_tools(caller: Caller) -> list[Tool]:
    """Leave out what the gate would refuse, as hosts ask for resources by themselves."""
    task = _task_state(caller)
    return [
        tool for tool in permitted_tools(policy_in_force(), task) if not _lacks_user(task, tool)
    ]


def _lacks_user(task: TaskState, tool: Tool) -> bool:
    return tool.acts_as_user and not task.user_id


def _takes(tool: Tool, uri: str) -> bool:
    try:
        validate(tool, ProposedCall(tool.name, {"uri": uri}))
    except Refused:
        return False
    return True


def _task_state(caller: Caller) -> TaskState:
    agent, person_id = caller.bearer.owner
    return task_actions.get_own_task(agent, caller.task_id(), person_id).state()


def submit(caller: Caller, name: Any, arguments: Any, request_name: str) -> TurnAnswer:
    submission = Submission(
        [read_call(name, arguments)],
        parent=caller.parent,
        mcp_request=request_name,
        person_id=caller.bearer.owner.person_id,
        host=str(caller.bearer.host or ""),
    )
    return TurnAnswer(*admit_turn(caller.bearer.agent, caller.task_id(), submission))


def read_answer(caller: Caller, turn_id: Any) -> TurnAnswer:
    found = queries.read_turn(_uuid(turn_id, "task"))
    if found is None or found[0].task.owner != caller.bearer.owner or not found[1]:
        raise NotFound("There is no such task.")
    return TurnAnswer(*found)


def read_again(caller: Caller, turn_id: Any) -> TurnAnswer:
    """Return an answer that the host asks for by itself, however long ago it was given."""
    answer = read_answer(caller, turn_id)
    task = answer.turn.task
    if task.cleared_at and task.trusted and answer.body["done"]:
        with lock_task(task=task.id, actor=agent_actor(task.agent)) as txn:
            call = txn.call(answer.observations[0].call.id)
            distrust.note_shown_again(txn, call, call)
    return answer


def lacks_account(caller: Caller, turn_id: Any) -> bool:
    """Say whether the turn's call would still find no account to use."""
    answer, policy = read_answer(caller, turn_id), policy_in_force()
    tool = policy.recorded_tool(answer.observations[0].call.tool)
    return bool(tool and task_accounts.first_missing(policy, answer.turn.task, tool))


def cancel(caller: Caller, turn_id: Any) -> None:
    """Withdraw the turn's call if it has not been sent. One that has been sent runs to its end."""
    call_id = UUID(read_answer(caller, turn_id).body["results"][0]["call"])
    with suppress(Conflict), lock_task(call=call_id, actor=agent_actor(caller.bearer.agent)) as txn:
        transitions.withdraw(txn, txn.call(call_id))


def stop_waiting(caller: Caller, turn_id: Any) -> None:
    """Mark the request as answered, so that a later cancellation cannot match it."""
    Turn.objects.filter(id=turn_id).update(mcp_request="")


def cancel_request(caller: Caller, request_name: str) -> bool:
    """Withdraw the call of the one waiting request of this name, and say whether any matched."""
    waiting = Call.objects.filter(
        state__in=OPEN,
        batch=None,
        created_at__gte=timezone.now() - _LONGEST_WAIT,
        turn__mcp_request=request_name,
    )
    match found := list(waiting.values_list("turn", "tool")[:2]):
        case [(turn_id, tool)]:
            Turn.objects.filter(id=turn_id).update(mcp_request="", abandoned=True)
            # To give up waiting for a call is not to take it back.
            if tool != built_in_tools.WAIT.name:
                cancel(caller, turn_id)
        case [_, _]:
            why = "A cancellation names several waiting requests, so none was cancelled."
            caller.bearer.record_refusal(HTTPStatus.CONFLICT, why)
    return bool(found)


def _uuid(text: Any, what: str) -> UUID:
    try:
        return UUID(str(text))
    except ValueError:
        raise NotFound(f"There is no such {what}.") from None
