"""Serve an agent's tasks, turns and calls. Those of another agent are answered with 404."""

import time
from http import HTTPStatus
from typing import Any, cast
from uuid import UUID

from django.http import HttpResponse
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from audit.log import agent_actor
from orchestrator.admission import Submission, admit_turn
from orchestrator.admission.refused_requests import record_refusal
from orchestrator.api import response_serializers
from orchestrator.api.request_serializers import NewTask, NewTurn, ToolListing, Waiting
from orchestrator.codes import Code
from orchestrator.formats import FORMATS
from orchestrator.formats.base import check_count
from orchestrator.formats.stop_reasons import ended_by
from orchestrator.formats.tool_lists import ListOptions, tool_list
from orchestrator.formats.tool_lists.strict_mode import DIALECTS
from orchestrator.lifecycle import lock_task, task_actions, transitions, turn_topic
from orchestrator.models import Call, Owner, Turn, queries
from orchestrator.results.responses import TurnAnswer, task_answer
from plumbing import jsontext
from plumbing.db.outages import is_busy
from plumbing.errors import NotFound, Problem, explain
from plumbing.tracing import parent_in
from plumbing.web.long_poll import Receipted, Wait
from plumbing.web.rest import read_query
from registry.accounts.authentication import AgentCaller
from registry.keyed_digests import keyed_digest
from registry.models import Key
from registry.roles import CALL_TOOLS
from registry.versions import policy_in_force

MAX_KEY_CHARS = 255


class AgentView(APIView):
    permission = CALL_TOOLS
    # This is set once the key has been accepted.
    agent = ""

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        caller: object = request.user
        assert isinstance(caller, AgentCaller)
        self.agent = caller.name

    def handle_exception(self, exc: Exception) -> Response:
        status, why = explain(exc) or (HTTPStatus.INTERNAL_SERVER_ERROR, "")
        if self.agent and self.request.method == "POST" and (status < 500 or is_busy(exc)):
            record_refusal(self.agent, self.request.path, status, why, self.kwargs.get("task_id"))
        return super().handle_exception(exc)


class Tasks(AgentView):
    @extend_schema(
        operation_id="open_task",
        summary="Open a task",
        request=NewTask,
        responses={201: response_serializers.TaskAnswer},
    )
    def post(self, request: Request) -> Response:
        body = NewTask.read(request)
        user = body["user"] or {}
        task = task_actions.open_task(
            self.agent,
            body["type"],
            key=cast(Key, request.auth),
            user_id=user.get("id") or "",
            user_role=user.get("role") or "",
            trusted=body["trusted"],
            goal=body["goal"] or "",
            attributes=body["attributes"],
            parent=parent_in(request.headers.get("traceparent")),
        )
        return Response(task_answer(task), status=HTTPStatus.CREATED)


class OneTask(AgentView):
    @extend_schema(
        operation_id="get_task", summary="A task's state", responses=response_serializers.TaskAnswer
    )
    def get(self, request: Request, task_id: UUID) -> Response:
        return Response(task_answer(task_actions.get_own_task(self.agent, task_id)))


class CloseTask(AgentView):
    @extend_schema(
        operation_id="close_task",
        summary="End a task, and cancel what it has not sent",
        request=None,
        responses=response_serializers.TaskAnswer,
    )
    def post(self, request: Request, task_id: UUID) -> Response:
        task = task_actions.close_task(
            task_actions.get_own_task(self.agent, task_id).id, actor=agent_actor(self.agent)
        )
        return Response(task_answer(task))


class Tools(AgentView):
    @extend_schema(
        operation_id="list_tools",
        summary="The tools that a task may call",
        parameters=[ToolListing],
        responses=response_serializers.ToolList,
    )
    def get(self, request: Request, task_id: UUID) -> Response:
        task = task_actions.get_own_task(self.agent, task_id)
        wanted = ListOptions(**read_query(ToolListing, request))
        if dialect := DIALECTS.get(wanted.format):
            # The model will then write filler nulls, which later turns of this task must drop.
            has_fillers = wanted.strict and dialect.all_required
            if has_fillers != task.strict:
                with lock_task(task=task.id, actor=agent_actor(self.agent)) as txn:
                    txn.task.strict = has_fillers
        return Response(tool_list(policy_in_force(), task.state(), wanted))


class Turns(AgentView):
    @extend_schema(
        operation_id="submit_turn",
        summary="Submit a model's calls",
        parameters=[Waiting, OpenApiParameter("Idempotency-Key", location="header")],
        request=NewTurn,
        responses=response_serializers.TurnResults,
    )
    def post(self, request: Request, task_id: UUID) -> HttpResponse:
        deadline = _deadline(request)
        body = NewTurn.read(request)
        proposed_calls = ended_by(
            body["stop_reason"], FORMATS[body["format"]].read_calls(body["message"])
        )
        check_count(len(proposed_calls))
        key = request.headers.get("Idempotency-Key", "")
        if len(key) > MAX_KEY_CHARS:
            raise Problem(f"An Idempotency-Key has at most {MAX_KEY_CHARS} characters.")
        digest = keyed_digest(jsontext.sketch(request.data, sort_keys=True)) if key else ""
        submission = Submission(
            proposed_calls,
            body["format"],
            body["on_error"],
            key,
            digest,
            body["strict"],
            parent_in(request.headers.get("traceparent")),
        )
        return _answer_by(deadline, *admit_turn(self.agent, task_id, submission))


class OneTurn(AgentView):
    @extend_schema(
        operation_id="get_turn",
        summary="Wait for a turn's answer",
        parameters=[Waiting],
        responses=response_serializers.TurnResults,
    )
    def get(self, request: Request, turn_id: UUID) -> HttpResponse:
        return _look(self.agent, turn_id, _deadline(request))


class CancelCall(AgentView):
    @extend_schema(
        operation_id="cancel_call",
        summary="Withdraw a call that has not been sent",
        request=None,
        responses=response_serializers.CallResult,
    )
    def post(self, request: Request, call_id: UUID) -> HttpResponse:
        with lock_task(call=call_id, owner=Owner(self.agent), actor=agent_actor(self.agent)) as txn:
            call = txn.call(call_id)
            if call.code != Code.CANCELLED:
                transitions.withdraw(txn, call)
        found = queries.read_turn(call.turn_id)
        assert found
        answer = TurnAnswer(*found)
        return Receipted(jsontext.dumps(answer.result_of(call.id)), answer.receipt)


def _deadline(request: Request) -> float:
    return time.monotonic() + float(read_query(Waiting, request)["wait"])


def _look(agent: str, turn_id: UUID, deadline: float) -> HttpResponse:
    found = queries.read_turn(turn_id)
    if found is None or found[0].task.owner != Owner(agent):
        raise NotFound("There is no such turn.")
    return _answer_by(deadline, *found)


def _answer_by(deadline: float, turn: Turn, calls: list[Call]) -> HttpResponse:
    if time.monotonic() >= deadline or not any(call.is_open for call in calls):
        return _json(TurnAnswer(turn, calls))

    def look() -> HttpResponse:
        # The end of every call wakes us, and reading the whole turn each time would be quadratic.
        if len(calls) > 1 and time.monotonic() < deadline and queries.has_open_calls(turn.id):
            return waiting
        return _look(turn.task.agent, turn.id, deadline)

    # A joined call's answer takes a query, which could not be made when this is needed.
    known = TurnAnswer(turn, calls) if any(call.joins_id for call in calls) else None
    waiting = Wait(
        turn_topic(turn.id), deadline, look, lambda: _json(known or TurnAnswer(turn, calls))
    )
    return waiting


def _json(answer: TurnAnswer) -> HttpResponse:
    return Receipted(jsontext.dumps(answer.body), answer.receipt)
