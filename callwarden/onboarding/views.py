"""Serve the guided flow: the first account, where the tools are, which to take, and the key."""

import functools
from datetime import timedelta
from http import HTTPStatus
from typing import Any

from django.contrib import auth, messages
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_POST
from django_htmx.http import HttpResponseClientRefresh

from callwarden.onboarding import first_account
from callwarden.onboarding.additions import DEFAULT, additions_of
from callwarden.onboarding.connections import draft_addition
from callwarden.onboarding.discovery import Discovery, Service
from callwarden.onboarding.forms import FirstAccountForm, SourceForm
from callwarden.onboarding.report import MANY_TOOLS
from orchestrator.executors.probes import Probe
from orchestrator.mcp import rolling_tasks
from orchestrator.models import RESULT_COLUMNS, Call, Kind
from plumbing import encryption, jsontext
from plumbing.errors import Conflict, Forbidden, Problem
from plumbing.ids import first_id_at
from plumbing.web.pages import View, page, public_url, render_page
from registry.accounts import keys
from registry.accounts.people import actor_of
from registry.accounts.sign_in import record_sign_in_event
from registry.accounts.snippets import snippets
from registry.draft import lock_draft
from registry.importers import import_actions
from registry.models import Key, Upstream
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.spec import UpstreamSpec
from registry.publishing.policy_actions import review_draft
from registry.roles import CREATE_KEYS, DECIDE, IMPORT, SET_ADDRESS
from registry.versions import policy_in_force
from registry.views import tool_choices

_SALT = "connect"
# The session has this between choosing tools and making their key.
_KEY_IS_DUE = "key_is_due"
# These are the keys that were made in this session. Other keys' calls are for auditors to see.
_OWN_KEYS = "own_keys"
_CALLS_SHOWN = 5


@never_cache
@sensitive_post_parameters()
def make_first_account(request: HttpRequest, token: str) -> HttpResponse:
    form = FirstAccountForm(request.POST or None)
    try:
        first_account.check(token)
        if form.is_valid():
            person = first_account.create(token, **form.cleaned_data)
            auth.login(request, person)
            record_sign_in_event("person.signed_in", request, person.username, method="link")
            return redirect("home" if policy_in_force().tools else "connect")
    except Forbidden as error:
        context: dict[str, Any] = {"refusal": str(error), "status": HTTPStatus.FORBIDDEN}
    else:
        context = {"form": form}
    return render_page(request, "onboarding/first_account.html", title="Welcome", **context)


def _open_to_going_back(view: View) -> View:
    """Let the browser keep the tools' page in its history, since it is the answer to a POST."""

    @functools.wraps(view)
    def kept(request: HttpRequest) -> HttpResponse:
        response = view(request)
        response["Cache-Control"] = "private, no-cache"
        return response

    return kept


@_open_to_going_back
@page(SET_ADDRESS, IMPORT)
@sensitive_post_parameters()
def choose_source(request: HttpRequest) -> HttpResponse:
    form = SourceForm(request.POST, request.FILES) if request.method == "POST" else SourceForm()
    if form.is_valid():
        try:
            return _choose_tools(request, form.discover(Discovery(actor=actor_of(request))))
        except Problem as error:
            form.add_error(None, str(error))
    return render_page(request, "onboarding/source.html", title="Connect tools", form=form, step=1)


def _choose_tools(request: HttpRequest, service: Service) -> HttpResponse:
    [addition], upstream = additions_of([service]), service.upstream
    carried = {
        "upstream": upstream.document(),
        "before": _in_draft(upstream.name),
        "probe": service.probe,
        "new": [each.label for each in addition.chosen if each.is_new],
        "secret": encryption.encrypt(service.secret, context=_secret_context(upstream)),
    }
    return render_page(
        request,
        "onboarding/tools.html",
        title=f"Tools of {upstream.name}",
        step=2,
        service=service,
        is_again=not addition.is_first,
        many_tools=MANY_TOOLS,
        preview=addition.preview,
        groups=tool_choices.groups_of(addition.preview, upstream),
        shown=tool_choices.pack(service.listing, carried, salt=_SALT),
    )


@page(SET_ADDRESS, IMPORT)
@require_POST
def take_tools(request: HttpRequest) -> HttpResponse:
    try:
        listing, carried = tool_choices.unpack(request.POST, salt=_SALT)
        upstream = parse(UpstreamSpec, carried["upstream"])
        secret = encryption.decrypt(carried["secret"], context=_secret_context(upstream))
        with transaction.atomic():
            lock_draft()
            if _in_draft(upstream.name) not in (carried["before"], carried["upstream"]):
                raise Conflict(f"Somebody has changed {upstream.name} meanwhile. Start again.")
            service = Service(upstream, listing, Probe(*carried["probe"]), secret)
            ticked, [everything] = set(request.POST.getlist("take")), additions_of([service])
            [addition] = additions_of([service], only=ticked)
            # Somebody who went back finds the tools in the draft, and may choose other risks.
            risks = tool_choices.risks_in(request.POST)
            import_actions.set_risks(addition.preview, upstream, risks, also=carried["new"])
            unticked = {
                each.spec.name
                for each in everything.chosen
                if not (each.is_new or each.label in ticked)
            }
            proposal = draft_addition(addition, unticked=unticked, actor=actor_of(request))
    except (Problem, InvalidPolicy) as error:
        messages.error(request, str(error))
        return redirect("connect")
    tool_choices.warn_of_left_out(request, addition.preview)
    if proposal:
        waiting = f"The token is {proposal}, which another governance user must accept first."
        messages.warning(request, waiting)
    request.session[_KEY_IS_DUE] = True
    if not review_draft().changes:
        return redirect("connect-agent")
    return redirect(reverse("review", query={"next": reverse("connect-agent")}))


@page(CREATE_KEYS)
def connect_agent(request: HttpRequest) -> HttpResponse:
    """Show the page whose script asks for the key, since only a POST may make one."""
    agents = sorted(policy_in_force().agents)
    return render_page(
        request,
        "onboarding/agent.html",
        title="Connect an agent",
        agents=agents,
        default=DEFAULT,
        mcp_url=f"{public_url(request)}/mcp" if policy_in_force().has_sign_in else "",
        step=4 if DEFAULT in agents and request.session.get(_KEY_IS_DUE) else 0,
    )


@page(CREATE_KEYS)
@require_POST
def make_key(request: HttpRequest) -> HttpResponse:
    """Show the key in the answer to the POST, so that it never enters a session or cookie."""
    policy, agent, actor = policy_in_force(), request.POST.get("agent", ""), actor_of(request)
    if agent not in policy.agents:
        return render(request, "onboarding/key.html")
    if request.session.pop(_KEY_IS_DUE, False) and request.user.has_perm(IMPORT):
        rolling_tasks.renew_for_new_scopes(DEFAULT, actor=actor)
        if any(key.state == "active" for key in Key.objects.filter(agent=agent)):
            messages.info(request, f"The agent {agent} has a key already, and needs no new one.")
            return HttpResponseClientRefresh()
    label = "Connect an agent"
    secret, proposal = keys.submit_key(agent, actor=actor, label=label, expires_at=None)
    if key := keys.find_key(secret):
        request.session[_OWN_KEYS] = [*request.session.get(_OWN_KEYS, [])[-9:], key.pk]
    context = {
        "agent": agent,
        "secret": secret,
        "key": key,
        "proposal": proposal,
        "snippets": snippets(policy, agent, url=public_url(request), key=secret),
    }
    return render(request, "onboarding/key.html", context)


@page(CREATE_KEYS)
def first_calls(request: HttpRequest, key_id: int) -> HttpResponse:
    key = get_object_or_404(Key, pk=key_id, pk__in=request.session.get(_OWN_KEYS, []))
    since = first_id_at(max(key.created_at, timezone.now() - timedelta(hours=1)))
    calls = Call.objects.filter(id__gte=since, task__opened_by_key=str(key.pk), batch=None)
    latest = calls.filter(kind__in=[Kind.PLAIN, Kind.BATCH]).defer(*RESULT_COLUMNS).order_by("-id")
    shown = list(latest[:_CALLS_SHOWN])
    seen = jsontext.digest([[str(call.id), call.state] for call in shown])
    if request.GET.get("seen") == seen:
        return HttpResponse(status=HTTPStatus.NO_CONTENT)
    context = {"calls": shown, "seen": seen, "may_decide": request.user.has_perm(DECIDE)}
    return render(request, "onboarding/first_calls.html", context)


def _in_draft(name: str) -> dict[str, Any] | None:
    row = Upstream.objects.filter(name=name).first()
    return row.in_effect().document() if row else None


def _secret_context(upstream: UpstreamSpec) -> str:
    return f"token being connected to {upstream.url}"
