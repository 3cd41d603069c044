"""Provide the base of admin pages whose saves become proposals under second-person review."""

from typing import Any

from django.http import HttpRequest

from registry.admin.base import LockedAdmin
from registry.models import Proposal
from registry.views.publishing import announce_proposal


class ProposingAdmin(LockedAdmin):
    """Redirect to the proposal, where Django would report and log a save that has not happened."""

    def submit(self, request: HttpRequest, obj: Any, form: Any) -> Proposal | None:
        """Save the object and set its `pk`, or return the proposal that was made instead."""
        raise NotImplementedError

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        obj.pending_proposal = self.submit(request, obj, form)

    def log_addition(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        return None if obj.pending_proposal else super().log_addition(request, obj, message)

    def log_change(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        return None if obj.pending_proposal else super().log_change(request, obj, message)

    def response_add(self, request: HttpRequest, obj: Any, *args: Any, **kwargs: Any) -> Any:
        if obj.pending_proposal:
            return announce_proposal(request, obj.pending_proposal)
        return super().response_add(request, obj, *args, **kwargs)

    def response_change(self, request: HttpRequest, obj: Any) -> Any:
        if obj.pending_proposal:
            return announce_proposal(request, obj.pending_proposal)
        return super().response_change(request, obj)
