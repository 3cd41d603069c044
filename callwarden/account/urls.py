"""Route a person's own page, and connecting accounts."""

from django.urls import path

from callwarden.account import connect_links, own_page, shared_accounts, sign_in_trips
from orchestrator.results.connect_links import PATH

urlpatterns = [
    path("account/", own_page.show, name="account"),
    path(
        "account/hosts/<int:consent_id>/disconnect",
        own_page.disconnect_host,
        name="disconnect-host",
    ),
    path("account/accounts/<str:key>/connect", own_page.connect_account, name="connect-account"),
    path(
        "account/accounts/<int:account_id>/disconnect",
        own_page.disconnect_account,
        name="disconnect-account",
    ),
    path(
        "account/agents/<int:allowed_id>/withdraw", own_page.withdraw_agent, name="withdraw-agent"
    ),
    path("account/tasks/<uuid:task_id>/clear", own_page.clear_distrust, name="clear-distrust"),
    path("account/calls/<uuid:call_id>/withdraw", own_page.withdraw_call, name="withdraw-call"),
    path(f"{PATH}<uuid:call_id>", connect_links.open_link, name="connect-link"),
    # Each upstream has its own, so that one issuer's code is never taken for another's.
    path("account/return/<path:upstream>", sign_in_trips.come_back, name="account-return"),
    path("account/client/<path:upstream>", sign_in_trips.client_document, name="account-client"),
    path("accounts/", shared_accounts.show, name="accounts"),
    path("accounts/<str:key>/connect", shared_accounts.connect, name="connect-shared"),
    path(
        "accounts/<int:account_id>/disconnect", shared_accounts.disconnect, name="disconnect-shared"
    ),
]
