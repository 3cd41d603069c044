"""Serve the one page that every person has: their hosts, accounts, tasks and waiting calls."""

from uuid import UUID

from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse

from callwarden.account import sign_in_trips
from callwarden.account.buttons import button
from orchestrator.lifecycle import distrust, lock_task, transitions
from orchestrator.models import RESULT_COLUMNS, UNSENT, Call, Kind, RollingTask
from plumbing.errors import Conflict
from plumbing.web.middleware import form_may_leave
from plumbing.web.pages import page, public_url, render_page
from registry.accounts.people import actor_of, signed_in
from registry.hosts import consents
from registry.models import AllowedAgent, ConnectedAccount, Consent, Person
from registry.upstreams.logins import allowed_agents
from registry.versions import policy_in_force

_CALLS_SHOWN = 100


@page()
def show(request: HttpRequest) -> HttpResponse:
    person, policy = signed_in(request), policy_in_force()
    accounts = {each.login: each for each in ConnectedAccount.objects.filter(person=person)}
    agents, allowed = consents.agents_for(person), AllowedAgent.objects.filter(person=person)
    # Staff need an account to import or try tools.
    may_use = agents or person.roles or allowed
    logins = [
        login
        for login in policy.logins.values()
        if login.is_per_user and (may_use or login.key in accounts)
    ]
    rolling = RollingTask.objects.filter(person=person).select_related("task").order_by("agent")
    waiting = _waiting_calls(person)
    response = render_page(
        request,
        "account/own_page.html",
        title="Your connections",
        hide_banner=True,
        mcp_url=f"{public_url(request)}/mcp",
        agents=agents,
        consents=Consent.objects.in_force().filter(person=person).select_related("host"),
        logins=[(login, accounts.pop(login.key, None)) for login in logins],
        unused_accounts=accounts.values(),
        allowed_agents=allowed,
        tasks=[(each.task, distrust.may_clear(policy, each.task)) for each in rolling],
        calls=waiting[:_CALLS_SHOWN],
        call_count=waiting.count(),
    )
    return form_may_leave(response)


def _waiting_calls(person: Person) -> QuerySet[Call]:
    # Another agent's user of the same name may be somebody else.
    allowed = AllowedAgent.objects.filter(person=person).values("agent")
    by_key = Q(task__person_id=None, task__user_id=person.username, task__agent__in=allowed)
    calls = Call.objects.filter(state__in=UNSENT, kind__in=[Kind.PLAIN, Kind.BATCH], batch=None)
    theirs = calls.filter(Q(task__person_id=person.pk) | by_key)
    return theirs.select_related("task").defer(*RESULT_COLUMNS).order_by("id")


@button("account")
def disconnect_host(request: HttpRequest, consent_id: int) -> str:
    chosen = Consent.objects.filter(person=signed_in(request), pk=consent_id)
    consents.end(chosen, "Its person disconnected it.", actor=actor_of(request))
    return "Disconnected. Its calls that are waiting stay, unless you withdraw them."


@button("account")
def connect_account(request: HttpRequest, key: str) -> HttpResponse:
    return sign_in_trips.set_out(request, sign_in_trips.published_login(key, per="user"))


@button("account")
def disconnect_account(request: HttpRequest, account_id: int) -> str:
    chosen = ConnectedAccount.objects.filter(person=signed_in(request), pk=account_id)
    return sign_in_trips.disconnect(request, chosen)


@button("account")
def withdraw_agent(request: HttpRequest, allowed_id: int) -> str:
    chosen = AllowedAgent.objects.filter(person=signed_in(request), pk=allowed_id)
    allowed_agents.withdraw(chosen, actor=actor_of(request))
    return "That agent can no longer use your accounts."


@button("account")
def clear_distrust(request: HttpRequest, task_id: UUID) -> str:
    distrust.clear(task_id, signed_in(request))
    return "Cleared. Start a new conversation now: the old one still holds the untrusted content."


@button("account")
def withdraw_call(request: HttpRequest, call_id: UUID) -> str:
    if not _waiting_calls(signed_in(request)).filter(id=call_id).exists():
        raise Conflict("This call is no longer waiting.")
    with lock_task(call=call_id, actor=actor_of(request)) as txn:
        transitions.cancel(txn, txn.call(call_id), "Its user withdrew it.")
    return "Withdrawn. Whatever had not been sent will not run."
