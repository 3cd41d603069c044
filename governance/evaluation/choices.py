"""Find out which tool a question leads to: on the shortlist, or in a model's answer."""

from dataclasses import replace
from typing import Any, NamedTuple

from governance.evaluation.cases import Case
from governance.evaluation.endpoint import Endpoint
from governance.tester import fresh_task
from orchestrator.admission.built_in_calls import unwrapped
from orchestrator.built_in_tools import FIND_TOOLS
from orchestrator.formats import FORMATS
from orchestrator.formats.base import CallAnswer
from orchestrator.formats.spellings import as_meant
from orchestrator.formats.tool_lists import ListOptions, tool_list
from orchestrator.formats.tool_lists.ranking import ranked
from orchestrator.formats.tool_lists.search import find_tools
from orchestrator.formats.tool_lists.shortlist import shortlist
from orchestrator.gate import ProposedCall, TaskState
from plumbing import jsontext
from plumbing.errors import NotFound, Problem
from plumbing.ids import new_id
from plumbing.jsontext import brief
from plumbing.text import suggestion
from registry.policy.compiled import Policy

_FORMAT = "openai"
_MAX_SEARCHES = 3


class Choice(NamedTuple):
    case: Case
    # The name of the wanted tool, of one that took its place, or None for no tool at all.
    chosen: str | None
    # The wanted tool was on the task's list, so that a model did not have to search for it.
    was_listed: bool

    @property
    def is_right(self) -> bool:
        return self.chosen == self.case.tool.name


def imagined_task(policy: Policy, task_type: str, role: str) -> TaskState:
    """Return the state of a task that is never stored, but is listed tools as a real one is."""
    if task_type not in policy.task_types:
        hint = suggestion(task_type, policy.task_types)
        raise NotFound(f"There is no task type {brief(task_type)}.{hint}")
    task = fresh_task(policy, task_type, role)
    if not task.agent:
        whose = f"for the role {brief(role)}" if role else "without --role"
        raise Problem(f"No agent gets any tool in a task of type {task_type} {whose}.")
    return replace(task, id=str(new_id()))


def shortlist_choice(policy: Policy, task: TaskState, case: Case) -> Choice:
    """Choose the wanted tool if it is listed, and otherwise the listed one that matches best."""
    listed = shortlist(policy, replace(task, goal=case.question))
    if case.tool in listed:
        return Choice(case, case.tool.name, was_listed=True)
    # The list may only have been filled up, with tools that share no word with the question.
    [(score, first)] = ranked(listed[:1], case.question)
    return Choice(case, first.name if score else None, was_listed=False)


def model_choice(policy: Policy, task: TaskState, case: Case, endpoint: Endpoint) -> Choice:
    """Ask the model, and answer its searches as the gateway would, until it calls another tool.

    Every call of a real turn would run, so one to a wrong tool spoils a right one beside it.
    """
    task = replace(task, goal=case.question)
    tools = tool_list(policy, task, ListOptions(_FORMAT))["tools"]
    offered = {_tool_name(policy, tool["function"]["name"]) for tool in tools}
    was_listed = case.tool.name in offered
    messages: list[dict[str, Any]] = [{"role": "user", "content": case.question}]
    for _ in range(_MAX_SEARCHES + 1):
        message = endpoint.ask(messages, tools)
        calls = _calls_in(message)
        names = [_tool_name(policy, call.name) for call in calls if call.name != FIND_TOOLS.name]
        if names or not calls:
            wrong = [name for name in names if name != case.tool.name]
            return Choice(case, next(iter(wrong or names), None), was_listed)
        answers = [_search(policy, task, call) for call in calls]
        messages += [message, *FORMATS[_FORMAT].write_answers(answers)]
    return Choice(case, FIND_TOOLS.name, was_listed)


def _calls_in(message: dict[str, Any]) -> list[ProposedCall]:
    try:
        if flaw := jsontext.find_flaw(message, allow_nul=True):
            raise Problem(f"{flaw}.")
        return [unwrapped(call) for call in FORMATS[_FORMAT].read_calls(message)]
    except Problem as fault:
        raise Problem(f"The model's message cannot be read: {fault}") from None


def _tool_name(policy: Policy, called: str) -> str:
    """Return the policy's name for a called tool. A name that the model made up stays."""
    name = as_meant(policy, ProposedCall(called)).name
    tool = policy.find_tool(name) or policy.find_batched_tool(name)
    return tool.name if tool else called


def _search(policy: Policy, task: TaskState, call: ProposedCall) -> CallAnswer:
    if isinstance(query := call.arguments.get("query"), str):
        text, succeeded = jsontext.dumps(find_tools(policy, task, query)), True
    else:
        text, succeeded = "The argument query must be text.", False
    return CallAnswer(call.id, call.name, call.kind, text, succeeded=succeeded, attachments=[])
