"""Supply what every console page shares, and the pages for a request that is turned down."""

from http import HTTPStatus
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils.functional import SimpleLazyObject

from callwarden import menu
from callwarden.onboarding import first_account
from orchestrator.models import Halt
from plumbing.web.pages import render_page
from registry.accounts.people import signed_in
from registry.publishing.policy_actions import review_draft
from registry.roles import PUBLISH, Role, permissions_of


def shell_context(request: HttpRequest) -> dict[str, Any]:
    context: dict[str, Any] = {"sample_history": settings.IS_DEMO}
    if not request.user.is_active:
        return context | {"has_no_account": SimpleLazyObject(first_account.is_due)}
    if not signed_in(request).roles:
        return context
    context |= {"halts": Halt.objects.all(), "section_tabs": menu.current_tabs(request)}
    if request.user.has_perm(PUBLISH):
        context["unpublished"] = SimpleLazyObject(lambda: review_draft().changes)
    return context


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    """Say which roles open the page, where we know that."""
    item = menu.current_item(request)
    tab = next((t for t in item.tabs if t.holds(request.path)), None) if item else None
    lacking = {p for p in tab.permissions if not request.user.has_perm(p)} if tab else set()
    roles = [role for role in Role.values if lacking and lacking <= permissions_of([role])]
    text = f"This page needs the {' or '.join(roles)} role. An admin can give you that."
    return _refusal(
        request,
        "Not allowed",
        text if roles else "Your roles do not allow this. An admin can change them.",
        HTTPStatus.FORBIDDEN,
    )


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    text = "There is nothing at this address."
    return _refusal(request, "Not found", text, HTTPStatus.NOT_FOUND)


def stale_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    text = (
        "Nothing was done, because we could not tell that this form came from you. Go back, reload "
        f"the page and send it again. The cause: {reason}"
    )
    return _refusal(request, "Not sent", text, HTTPStatus.FORBIDDEN)


def _refusal(request: HttpRequest, title: str, text: str, status: int) -> HttpResponse:
    if hasattr(request, "user") and request.user.is_active:
        return render_page(request, "console/refusal.html", title=title, text=text, status=status)
    return render(request, "console/error.html", {"title": title, "text": text}, status=status)
