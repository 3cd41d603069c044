"""Protect and render console pages, which live in the admin's shell."""

from collections.abc import Callable
from typing import Any

from django.contrib import admin
from django.contrib.auth.decorators import login_required, permission_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache

from plumbing.text import storable

View = Callable[..., HttpResponse]


def page(permission: str) -> Callable[[View], View]:
    """Send strangers to the login page, and refuse people who lack `permission`."""

    def protect(view: View) -> View:
        permitted = permission_required(permission, raise_exception=True)(view)
        return never_cache(login_required(permitted))

    return protect


def render_page(
    request: HttpRequest, template: str, *, title: str, status: int = 200, **context: Any
) -> HttpResponse:
    shell = admin.site.each_context(request)
    return render(request, template, {**shell, "title": title, **context}, status=status)


def posted(request: HttpRequest, name: str) -> str:
    """Return a form's short text field, fit to store."""
    return storable(request.POST.get(name, "")[:2000])
