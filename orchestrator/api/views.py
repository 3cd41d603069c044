"""The agent's routes. Another agent's task, turn or call does not exist."""

import time
from http import HTTPStatus
from typing import Any
from uuid import UUID

from django.db import transaction
from django.http import HttpResponse
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from audit.log import Entry, agent_actor, record
from orchestrator import statements, tasks
from orchestrator.admission import Submission, admit_turn
from orchestrator.answers import TurnAnswer, call_answer, task_answer
from orchestrator.api.requests import NewTask, NewTurn, ToolListing, Waiting
from orchestrator.codes import Code
from orchestrator.formats import FORMATS
from orchestrator.formats.base import check_count
from orchestrator.lifecycle import changing, task_entry, transitions, turn_topic
from orchestrator.models import Call, Task, Turn
from orchestrator.offers import tool_list
from plumbing import jsontext
from plumbing.encryption import keyed_digest
from plumbing.problems import NotFound, Problem, explain
from plumbing.rest import read_query
from plumbing.waiting import Provisional, Wait
from registry.authentication import AgentCaller
from registry.published import policy_in_force
from registry.roles import CALL_TOOLS

MAX_KEY_CHARS = 255


class AgentView(APIView):
    permission = CALL_TOOLS
    # Set once the key has been accepted.
    agent = ""

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        caller: object = request.user
        assert isinstance(caller, AgentCaller)
        self.agent = caller.name

    def own_task(self, task_id: UUID) -> Task:
        if task := Task.objects.filter(id=task_id, agent=self.agent).first():
            return task
        raise NotFound("There is no such task.")

    def handle_exception(self, exc: Exception) -> Response:
        """An attempt that never became a call is on the record too."""
        status, why = explain(exc) or (HTTPStatus.INTERNAL_SERVER_ERROR, "")
        if self.agent and self.request.method == "POST" and status < 500:
            actor = agent_actor(self.agent)
            detail = {"path": self.request.path, "status": int(status), "reasons": [why]}
            task = Task.objects.filter(id=self.kwargs.get("task_id"), agent=self.agent).first()
            with transaction.atomic():
                record(
                    task_entry(task, "request.refused", actor, detail)
                    if task
                    else Entry("request.refused", actor, detail, agent=self.agent)
                )
        return super().handle_exception(exc)


class Tasks(AgentView):
    def post(self, request: Request) -> Response:
        body = NewTask.read(request)
        user = body["user"] or {}
        task = tasks.open_task(
            self.agent,
            body["type"],
            user_id=user.get("id") or "",
            user_role=user.get("role") or "",
            trusted=body["trusted"],
            goal=body["goal"] or "",
            attributes=body["attributes"],
        )
        return Response(task_answer(task), status=HTTPStatus.CREATED)


class OneTask(AgentView):
    def get(self, request: Request, task_id: UUID) -> Response:
        return Response(task_answer(self.own_task(task_id)))


class CloseTask(AgentView):
    def post(self, request: Request, task_id: UUID) -> Response:
        task = tasks.close_task(self.own_task(task_id).id, actor=agent_actor(self.agent))
        return Response(task_answer(task))


class Tools(AgentView):
    def get(self, request: Request, task_id: UUID) -> Response:
        task = self.own_task(task_id)
        format_name = read_query(ToolListing, request)["format"]
        return Response(tool_list(policy_in_force(), task.state(), format_name))


class Turns(AgentView):
    def post(self, request: Request, task_id: UUID) -> HttpResponse:
        deadline = _deadline(request)
        body = NewTurn.read(request)
        proposals = FORMATS[body["format"]].read(body["message"])
        check_count(len(proposals))
        key = request.headers.get("Idempotency-Key", "")
        if len(key) > MAX_KEY_CHARS:
            raise Problem(f"An Idempotency-Key has at most {MAX_KEY_CHARS} characters.")
        digest = keyed_digest(jsontext.sketch(request.data, sort_keys=True)) if key else ""
        submission = Submission(proposals, body["format"], body["on_error"], key, digest)
        return _answer_by(deadline, *admit_turn(self.agent, task_id, submission))


class OneTurn(AgentView):
    def get(self, request: Request, turn_id: UUID) -> HttpResponse:
        return _look(self.agent, turn_id, _deadline(request))


class CancelCall(AgentView):
    def post(self, request: Request, call_id: UUID) -> Response:
        with changing(call=call_id, owner=self.agent, actor=agent_actor(self.agent)) as change:
            call = change.call(call_id)
            if call.code != Code.CANCELLED:
                transitions.cancel(change, call, "The agent withdrew it.")
        return Response(call_answer(call))


def _deadline(request: Request) -> float:
    return time.monotonic() + float(read_query(Waiting, request)["wait"])


def _look(agent: str, turn_id: UUID, deadline: float) -> HttpResponse:
    found = statements.read_turn(turn_id)
    if found is None or found[0].task.agent != agent:
        raise NotFound("There is no such turn.")
    return _answer_by(deadline, *found)


def _answer_by(deadline: float, turn: Turn, calls: list[Call]) -> HttpResponse:
    answer = TurnAnswer(turn, calls)
    content = jsontext.dumps(answer.body)
    if answer.body["done"] or time.monotonic() >= deadline:
        answer.delivered()
        return HttpResponse(content, content_type="application/json")
    agent, turn_id = turn.task.agent, turn.id
    wait = Wait(turn_topic(turn_id), deadline, lambda: _look(agent, turn_id, deadline))
    return Provisional(content, wait)
