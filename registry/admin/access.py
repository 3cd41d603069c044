"""Define the admin pages for people, keys and credentials."""

from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.auth import password_validation, update_session_auth_hash
from django.contrib.auth.models import Group
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from unfold import widgets
from unfold.admin import ModelAdmin
from unfold.decorators import display

from plumbing.http.origins import ANY_SERVICE, origin
from plumbing.text import listing
from plumbing.web.pages import render_page
from registry.accounts import keys
from registry.accounts.people import actor_of, submit_person
from registry.admin import suggestions
from registry.admin.base import DraftAdmin, GuardedForm, secret_field
from registry.admin.proposals import ProposingAdmin
from registry.hosts import consents
from registry.models import ConnectedAccount, Consent, Credential, Key, Person, Proposal
from registry.roles import MANAGE_TOKENS, Role
from registry.upstreams import credentials

# Roles replace Django's groups and permissions.
admin.site.unregister(Group)


class PersonForm(GuardedForm):
    roles = forms.MultipleChoiceField(
        choices=Role, required=False, widget=widgets.UnfoldAdminCheckboxSelectMultipleWidget
    )
    new_password = secret_field(required=False, strip=False, help_text="Blank: no change.")

    def clean_new_password(self) -> str:
        if password := self.cleaned_data["new_password"]:
            password_validation.validate_password(password, self.instance)
        return str(password)


@admin.register(Person)
class PersonAdmin(ProposingAdmin, DraftAdmin):
    form = PersonForm
    fields = [
        "username",
        "email",
        "roles",
        "groups",
        "user_role",
        "is_active",
        "new_password",
        "connections",
    ]
    pickers = {"groups": suggestions.GROUPS}
    list_display = ["username", "email", "role_names", "user_role", "is_active", "last_login"]
    search_fields = ["username", "email"]
    readonly_fields = ["connections"]
    actions = ["disconnect"]

    def connections(self, person: Person) -> str:
        hosts = Consent.objects.in_force().filter(person=person.pk).select_related("host")
        accounts = ConnectedAccount.objects.filter(person=person.pk) if person.pk else []
        named = [
            *(f"the host {each.host}" for each in hosts),
            *(f"an account at {each.upstream}" for each in accounts),
        ]
        return listing(named) or "None"

    @admin.action(description="End their sign-ins from MCP hosts", permissions=["change"])
    def disconnect(self, request: HttpRequest, queryset: QuerySet[Person]) -> None:
        theirs = Consent.objects.filter(person__in=queryset)
        consents.end(theirs, "An admin ended it.", actor=actor_of(request))
        messages.success(request, "Ended. Their hosts will ask them to sign in again.")

    @admin.display(description="roles")
    def role_names(self, person: Person) -> str:
        return ", ".join(person.roles)

    def submit(self, request: HttpRequest, obj: Person, form: Any) -> Proposal | None:
        password = form.cleaned_data["new_password"]
        proposal = submit_person(obj, actor=actor_of(request), password=password)
        if obj == request.user:
            update_session_auth_hash(request, Person.objects.get(pk=obj.pk))
        return proposal


class CredentialForm(forms.ModelForm[Credential]):
    value = secret_field(help_text="Encrypted on saving, and never shown again.")

    def clean_origin(self) -> str:
        try:
            return origin(self.cleaned_data["origin"], ANY_SERVICE)
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None

    def clean_value(self) -> str:
        try:
            credentials.check_value(self.cleaned_data["value"])
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
        return str(self.cleaned_data["value"])


@admin.register(Credential)
class CredentialAdmin(ProposingAdmin):
    form = CredentialForm
    fields = ["name", "origin", "value"]
    list_display = ["name", "origin", "updated_at"]
    actions = None

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["name"] if obj else []

    def submit(self, request: HttpRequest, obj: Credential, form: Any) -> Proposal | None:
        value, actor = form.cleaned_data["value"], actor_of(request)
        proposal = credentials.submit_credential(obj.name, url=obj.origin, value=value, actor=actor)
        if proposal is None:
            obj.pk = Credential.objects.get(name=obj.name).pk
        return proposal

    def delete_model(self, request: HttpRequest, obj: Credential) -> None:
        credentials.delete_credential(obj, actor=actor_of(request))


class NewKeyForm(forms.Form):
    agent = forms.ChoiceField(
        choices=lambda: [(name, name) for name in keys.agent_names()],
        widget=widgets.UnfoldAdminSelectWidget,
    )
    label = forms.CharField(
        required=False,
        max_length=200,
        help_text="Where this key will be used.",
        widget=widgets.UnfoldAdminTextInputWidget,
    )
    days = forms.IntegerField(
        label="Expires after",
        required=False,
        min_value=1,
        max_value=3650,
        help_text="In days. Blank: never.",
        widget=widgets.UnfoldAdminIntegerFieldWidget,
    )


@admin.register(Key)
class KeyAdmin(ModelAdmin):
    list_display = ["prefix", "owner", "label", "shown_state", "created_at", "expires_at"]
    list_display_links = None
    list_select_related = ["person"]
    fields = readonly_fields = ("prefix", "owner", "label", "created_at", "expires_at")
    search_fields = ["agent", "prefix", "label"]
    actions = ["revoke"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Key]:
        everything: QuerySet[Key] = super().get_queryset(request)
        return (
            everything if request.user.has_perm(MANAGE_TOKENS) else everything.filter(person=None)
        )

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        """Save nothing. No field is editable, and writing the row back could undo a revocation."""

    @display(description="state", label={"active": "success", "expired": "", "revoked": "danger"})
    def shown_state(self, key: Key) -> str:
        return key.state

    @admin.action(description="Revoke the selected keys", permissions=["change"])
    def revoke(self, request: HttpRequest, queryset: QuerySet[Key]) -> None:
        for key in queryset:
            keys.revoke_key(key, actor=actor_of(request))
        messages.success(request, "Revoked. The next request with such a key is refused.")

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        """Show the key in the answer to the POST, so that it never enters a session or cookie."""
        if not self.has_add_permission(request):
            raise PermissionDenied
        form, secret = NewKeyForm(request.POST or None), None
        if form.is_valid():
            days = form.cleaned_data["days"]
            secret, proposal = keys.submit_key(
                form.cleaned_data["agent"],
                actor=actor_of(request),
                label=form.cleaned_data["label"],
                expires_at=timezone.now() + timedelta(days) if days else None,
            )
            if proposal:
                waiting = f"It is {proposal}, which another governance user must accept."
                messages.warning(request, f"This key does not work yet. {waiting}")
        return render_page(
            request, "registry/new_key.html", title="New agent key", form=form, secret=secret
        )
