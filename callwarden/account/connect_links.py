"""Serve the link that a call answers with when its user has no account for it."""

from http import HTTPStatus
from uuid import UUID

from django.contrib import messages
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from audit.log import Entry, record
from callwarden.account import sign_in_trips
from orchestrator.lifecycle.task_accounts import logins_needed
from orchestrator.models import RESULT_COLUMNS, Call, Task
from plumbing.errors import Problem
from plumbing.web.middleware import form_may_leave
from plumbing.web.pages import page, render_page
from registry.accounts.people import actor_of, signed_in
from registry.models import Person
from registry.policy.logins import Login
from registry.upstreams.destinations import origin_of
from registry.upstreams.logins import accounts, allowed_agents
from registry.versions import policy_in_force

_NOT_YOURS = "This link was made for somebody else, or for a user name that is not yours."


@page()
def open_link(request: HttpRequest, call_id: UUID) -> HttpResponse:
    person, policy = signed_in(request), policy_in_force()
    call = Call.objects.select_related("task").defer(*RESULT_COLUMNS).filter(id=call_id).first()
    if call and not _is_for(call.task, person):
        with transaction.atomic():
            detail = {"link": str(call_id)}
            record(Entry("account.link_refused", actor_of(request), detail, user=person.username))
        return _refusal(request, _NOT_YOURS, HTTPStatus.FORBIDDEN)
    tool = call and policy.recorded_tool(call.tool)
    if not (call and tool and (needed := logins_needed(policy, tool))):
        return _refusal(
            request, "This link is out of date. Ask for the call again.", HTTPStatus.NOT_FOUND
        )
    missing = [login for login in needed if accounts.find(login, person.pk) is None]
    # With none missing, one was refused: the call's own if it started, or else its look-up's.
    refused = needed[0] if call.started_at else needed[-1]
    login, task = [*missing, refused][0], call.task
    is_allowed = task.person_id or allowed_agents.person_allowing(task.agent, person.username)
    if request.method == "POST":
        return _connect(request, task, login, only_allow=not (missing or is_allowed))
    response = render_page(
        request,
        "account/connect_link.html",
        title="Connect an account",
        login=login,
        address=origin_of(login.upstream),
        tool=tool,
        agent=policy.agents.get(task.agent),
        is_missing=bool(missing),
        is_allowed=is_allowed,
    )
    return form_may_leave(response)


def _is_for(task: Task, person: Person) -> bool:
    return task.person_id == person.pk if task.person_id else task.user_id == person.username


def _connect(request: HttpRequest, task: Task, login: Login, *, only_allow: bool) -> HttpResponse:
    try:
        if task.person_id is None and "allow" in request.POST:
            allowed_agents.allow(signed_in(request), task.agent)
            if only_allow:
                messages.success(request, "Allowed. Ask for the call again.")
                return redirect("account")
        return sign_in_trips.set_out(request, login)
    except Problem as error:
        messages.error(request, str(error))
        return redirect("account")


def _refusal(request: HttpRequest, text: str, status: int) -> HttpResponse:
    return render_page(
        request, "account/wrong_link.html", title="Not connected", text=text, status=status
    )
