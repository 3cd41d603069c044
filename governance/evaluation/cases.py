"""Read a file of questions, each with the tool that answers it."""

import io
from typing import Any, NamedTuple

from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from plumbing import documents, jsontext
from plumbing.errors import Problem
from plumbing.jsontext import brief
from plumbing.text import suggestion, visible
from registry.policy.compiled import Policy, Tool

MAX_CASES = 10_000
# A question stands for a task's goal, which can be no longer.
MAX_QUESTION_CHARS = 20_000
_MAX_FAULTS = 10
_FORM = 'Each line holds one object, such as {"question": "Where is it?", "tool": "orders.get"}.'


class Case(NamedTuple):
    line: int
    question: str
    tool: Tool


def read_cases(raw: bytes, policy: Policy, task: TaskState) -> list[Case]:
    """Return the cases of a JSON Lines file, or raise a `Problem` that names its bad lines."""
    try:
        text = documents.decode(raw)
    except documents.BadDocument as error:
        raise Problem(str(error)) from None
    if text.lstrip().startswith("["):
        raise Problem(f"The file is a JSON array, and not JSON Lines. {_FORM}")
    permitted = set(permitted_tools(policy, task))
    cases: list[Case] = []
    faults: list[str] = []
    # `splitlines` would also break at U+2028 and its like, which a JSON string may hold.
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        # Files that were joined keep each one's byte order mark.
        if not (line := line.lstrip("\ufeff").rstrip()):
            continue
        if len(cases) == MAX_CASES:
            raise Problem(f"A file holds at most {MAX_CASES:,} questions.")
        try:
            fields = _object(line)
            question, name = _text(fields, "question"), _text(fields, "tool")
            cases.append(Case(number, question, _tool(name, policy, task, permitted)))
        except Problem as fault:
            faults.append(visible(f"line {number}: {fault}"))
        if len(faults) == _MAX_FAULTS:
            faults.append("Later lines were not checked.")
            break
    if faults or not cases:
        raise Problem("\n".join(faults) or f"The file holds no questions. {_FORM}")
    return cases


def _object(line: str) -> dict[str, Any]:
    try:
        value = jsontext.loads(line)
    except jsontext.BadJSON as error:
        cause = str(error).replace("line 1, ", "")
        raise Problem(f"This is not JSON: {cause}. {_FORM}") from None
    if not isinstance(value, dict):
        raise Problem(f"This is not an object. {_FORM}")
    return value


def _text(fields: dict[str, Any], key: str) -> str:
    if key not in fields:
        raise Problem(f'The key "{key}" is missing. {_FORM}')
    if flaw := jsontext.find_flaw({key: fields[key]}):
        raise Problem(f"{flaw}.")
    if not isinstance(value := fields[key], str) or not value.strip():
        raise Problem(f"{key} must be text, and not empty.")
    if len(value) > MAX_QUESTION_CHARS:
        raise Problem(f"{key} is longer than the limit of {MAX_QUESTION_CHARS:,} characters.")
    return value.strip()


def _tool(name: str, policy: Policy, task: TaskState, permitted: set[Tool]) -> Tool:
    tool = policy.find_tool(name) or policy.find_batched_tool(name)
    if tool is None:
        raise Problem(f"There is no tool {brief(name)}.{suggestion(name, policy.tools)}")
    if tool not in permitted:
        whose = f"for the role {brief(task.user_role)}" if task.user_role else "without --role"
        raise Problem(
            f"The task type {task.type} does not permit {tool.name} {whose}. "
            f"It needs the scope {tool.needed_scope}."
        )
    return tool
