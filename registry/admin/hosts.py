"""Define the admin pages for MCP hosts, and for the rules by which they register themselves."""

from typing import Any

import oauth2_provider.admin  # noqa: F401 - this registers the pages that are taken out below
from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import Prefetch, QuerySet
from django.http import HttpRequest, HttpResponse
from oauth2_provider import models as toolkit
from unfold import widgets
from unfold.admin import ModelAdmin

from plumbing.text import listing
from plumbing.web.pages import render_page
from registry.accounts.people import actor_of
from registry.admin.base import Widgets
from registry.hosts import redirects, registration
from registry.models import Consent, Host, HostRegistration

# The toolkit's own pages record nothing, and can make a host that needs no consent.
admin.site.unregister(
    [toolkit.Application, toolkit.AccessToken, toolkit.Grant, toolkit.IDToken, toolkit.RefreshToken]
)

_SOURCES = {"manual": "By an admin", "dcr": "By itself", "cimd": "By its document"}


class HostForm(forms.ModelForm[Host]):
    name = forms.CharField(
        max_length=100,
        help_text="People see this when they are asked to allow it.",
        widget=widgets.UnfoldAdminTextInputWidget,
    )
    redirect_uris = forms.CharField(
        label="Redirect URIs",
        help_text="One per line, as the host's own manual gives them.",
        widget=widgets.UnfoldAdminTextareaWidget({"rows": 3}),
    )

    class Meta:
        model = Host
        fields = ["name", "redirect_uris"]

    def clean_redirect_uris(self) -> str:
        uris = self.cleaned_data["redirect_uris"].split()
        try:
            for uri in uris:
                redirects.destination(uri)
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
        return "\n".join(uris)


class NewHostForm(HostForm):
    has_secret = forms.BooleanField(
        label="Give it a client secret",
        required=False,
        help_text="For a hosted program that asks for one. A desktop program cannot keep one.",
        widget=widgets.UnfoldBooleanSwitchWidget,
    )


@admin.register(Host)
class HostAdmin(ModelAdmin):
    form = HostForm
    list_display = ["label", "registered", "destinations", "people", "created"]
    fields = ["name", "redirect_uris", "client_id", "registered", "people"]
    readonly_fields = ("client_id", "registered", "people")
    search_fields = ["name", "client_id", "redirect_uris", "consents__person__username"]
    view_on_site = False

    def get_queryset(self, request: HttpRequest) -> QuerySet[Host]:
        in_force = Consent.objects.in_force().select_related("person")
        hosts: QuerySet[Host] = Host.objects.prefetch_related(Prefetch("consents", in_force))
        return hosts

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        is_ours = obj is None or obj.registration_source == Host.RegistrationSource.MANUAL
        return is_ours and bool(super().has_change_permission(request, obj))

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> Any:
        """List only the hosts. Their tokens go with them, and no role has rights on those."""
        return [f"{host}, and every sign-in from it" for host in objs], {}, set(), []

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        registration.save_host(obj, actor=actor_of(request))

    def delete_model(self, request: HttpRequest, obj: Host) -> None:
        registration.delete_host(obj, actor=actor_of(request))

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet[Host]) -> None:
        for host in queryset:
            self.delete_model(request, host)

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        """Show the secret in the answer to the POST, so that it enters no session or cookie."""
        if not self.has_add_permission(request):
            raise PermissionDenied
        host = Host(authorization_grant_type=Host.GRANT_AUTHORIZATION_CODE)
        form, secret = NewHostForm(request.POST or None, instance=host), ""
        if form.is_valid():
            secret = host.client_secret if form.cleaned_data["has_secret"] else ""
            host.client_type = Host.CLIENT_CONFIDENTIAL if secret else Host.CLIENT_PUBLIC
            registration.save_host(host, actor=actor_of(request))
        return render_page(
            request,
            "registry/new_host.html",
            title="New MCP host",
            form=form,
            host=host,
            secret=secret,
        )

    @admin.display(description="name", ordering="name")
    def label(self, host: Host) -> str:
        return str(host)

    @admin.display(ordering="registration_source")
    def registered(self, host: Host) -> str:
        return _SOURCES[host.registration_source]

    @admin.display(description="redirects to")
    def destinations(self, host: Host) -> str:
        return " ".join(host.redirect_uris.split())

    @admin.display(description="signed in")
    def people(self, host: Host) -> str:
        return listing((consent.person for consent in host.consents.all()), 5) or "Nobody"


class HostRegistrationForm(forms.ModelForm[HostRegistration]):
    def clean_destinations(self) -> list[str]:
        """Read a whole address, as people paste it, as its site or program."""
        try:
            return [*dict.fromkeys(map(_destination, self.cleaned_data["destinations"] or []))]
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None


def _destination(line: str) -> str:
    if "*" in line:
        raise ValueError("Name each site in full. There are no patterns.")
    return redirects.destination(line if "://" in line else f"https://{line}")


@admin.register(HostRegistration)
class HostRegistrationAdmin(Widgets, ModelAdmin):  # type: ignore[misc]
    form = HostRegistrationForm
    list_display = ["__str__", "by_request", "by_document", "destinations"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[HostRegistration]:
        return HostRegistration.objects.filter(pk=HostRegistration.current().pk)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        registration.save_rules(obj, actor=actor_of(request))
