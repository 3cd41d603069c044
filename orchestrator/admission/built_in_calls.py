"""Answer calls to the built-in tools, which reach no upstream."""

from dataclasses import replace
from typing import Any
from uuid import UUID

from orchestrator import built_in_tools
from orchestrator.formats.base import read_call as read_proposal
from orchestrator.formats.tool_lists.search import find_tools
from orchestrator.gate import ProposedCall
from orchestrator.gate.validation import invalid
from orchestrator.lifecycle import TaskTransaction
from orchestrator.models import Call
from registry.policy.compiled import Tool


def unwrapped(proposed: ProposedCall) -> ProposedCall:
    """Return the call inside a `callwarden_call_tool`, which passes the gate like any other."""
    match proposed:
        case ProposedCall(
            name=built_in_tools.CALL_TOOL.name, arguments={"name": str(name), **rest}
        ):
            if rest.keys() <= {"arguments"} and name != proposed.name:
                inner = read_proposal(name, rest.get("arguments"))
                fault = proposed.fault or inner.fault
                unread = proposed.unread or inner.unread
                return replace(
                    proposed, name=inner.name, arguments=inner.arguments, fault=fault, unread=unread
                )
    return proposed


def named_call(txn: TaskTransaction, tool: Tool, arguments: dict[str, Any]) -> Call:
    """Return the call that the `call` argument names. Only this task's calls can be named."""
    try:
        call = Call.objects.get(id=UUID(arguments["call"]), task=txn.task)
    except (ValueError, Call.DoesNotExist):
        raise invalid(tool, {"call": "is not the id of a call in this task."}) from None
    return txn.call(call.joins_id or call.id)


def answer(txn: TaskTransaction, tool: Tool, arguments: dict[str, Any]) -> Any:
    if tool is built_in_tools.FIND_TOOLS:
        return find_tools(txn.policy, txn.task.state(), arguments["query"])
    raise invalid(tool, {"name": "expected the name of another tool."})
