"""Let an admin connect the accounts that everybody shares, and see who else has connected."""

from django.db.models import Count
from django.http import HttpRequest, HttpResponse

from callwarden.account import sign_in_trips
from callwarden.account.buttons import button
from plumbing.web.middleware import form_may_leave
from plumbing.web.pages import page, render_page
from registry.models import ConnectedAccount
from registry.roles import SET_CREDENTIALS
from registry.versions import policy_in_force


@page(SET_CREDENTIALS)
def show(request: HttpRequest) -> HttpResponse:
    shared = {each.login: each for each in ConnectedAccount.objects.filter(person=None)}
    counts = dict(
        ConnectedAccount.objects.order_by().values_list("login").annotate(Count("person"))
    )
    rows = [
        {
            "login": login,
            "account": shared.pop(login.key, None),
            "people": counts.get(login.key, 0),
            "redirect_uri": sign_in_trips.redirect_uri(request, login.upstream.name),
        }
        for login in policy_in_force().logins.values()
    ]
    response = render_page(
        request, "account/shared.html", title="Accounts", rows=rows, unused_accounts=shared.values()
    )
    return form_may_leave(response)


@button("accounts", SET_CREDENTIALS)
def connect(request: HttpRequest, key: str) -> HttpResponse:
    return sign_in_trips.set_out(request, sign_in_trips.published_login(key, per="shared"))


@button("accounts", SET_CREDENTIALS)
def disconnect(request: HttpRequest, account_id: int) -> str:
    return sign_in_trips.disconnect(
        request, ConnectedAccount.objects.filter(person=None, pk=account_id)
    )
