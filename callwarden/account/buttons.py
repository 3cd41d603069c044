"""Wrap the views behind buttons, which say how it went on the page that they lead back to."""

import functools
from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST

from plumbing.errors import Problem
from plumbing.web.pages import View, page

Action = Callable[..., str | HttpResponse]


def button(back_to: str, *permissions: str) -> Callable[[Action], View]:
    """The action returns what to say, or a response of its own. A Problem is said as an error."""

    def wrap(action: Action) -> View:
        @functools.wraps(action)
        def view(request: HttpRequest, **kwargs: Any) -> HttpResponse:
            try:
                if isinstance(done := action(request, **kwargs), HttpResponse):
                    return done
                messages.success(request, done)
            except Problem as error:
                messages.error(request, str(error))
            return redirect(back_to)

        return page(*permissions)(require_POST(view))

    return wrap
