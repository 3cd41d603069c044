"""Define the admin pages for notification channels, and for what was sent through them."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.core.validators import validate_email
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.admin import ModelAdmin
from unfold.decorators import display

from plumbing.http.origins import origin
from plumbing.notifications.models import Channel, Notification
from registry import notification_channels
from registry.accounts.people import actor_of
from registry.admin.base import Widgets, secret_field
from registry.admin.proposals import ProposingAdmin
from registry.models import Proposal
from registry.policy.binding_checks import check_web_url

_STATES = {"sent": "success", "waiting": "info", "retrying": "warning", "failed": "danger"}


class ChannelForm(forms.ModelForm[Channel]):
    url = secret_field(
        label="URL", required=False, help_text="For webhooks. Never shown again. Blank: no change."
    )
    key = secret_field(
        label="Signing secret",
        required=False,
        help_text="For signed webhooks. Blank: no change, unless the URL gets another origin.",
    )

    def clean_recipients(self) -> list[str]:
        for address in self.cleaned_data["recipients"]:
            validate_email(address)
        return list(self.cleaned_data["recipients"])

    def clean_url(self) -> str:
        try:
            if url := self.cleaned_data["url"]:
                check_web_url(url)
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
        return str(url)

    def clean(self) -> dict[str, Any]:
        given = self.cleaned_data
        kept = {"url": self.instance.encrypted_url, "key": self.instance.encrypted_key}
        needs = {"email": ["recipients"], "slack": ["url"], "webhook": ["url", "key"]}
        for field in needs.get(given.get("kind", ""), []):
            if not (given.get(field) or kept.get(field) or field in self.errors):
                self.add_error(field, "This kind of channel needs this.")
        moves = given.get("url") and origin(given["url"]) != self.instance.origin
        if moves and given.get("kind") == "webhook" and kept["key"] and not given.get("key"):
            self.add_error("key", "Enter the signing secret again, as the URL has another origin.")
        return given


@admin.register(Channel)
class ChannelAdmin(Widgets, ProposingAdmin):  # type: ignore[misc]
    form = ChannelForm
    fields = ["name", "kind", "recipients", "url", "key", "is_default", "takes_alerts", "gather_s"]
    list_display = ["name", "kind", "is_default", "takes_alerts", "last_state", "last_error"]
    actions = ["send_test"]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["name"] if obj else []

    @display(description="last notification", label=_STATES)
    def last_state(self, channel: Channel) -> str | None:
        last = channel.notifications.first()
        return last.state if last else None

    @admin.display(description="error")
    def last_error(self, channel: Channel) -> str:
        return channel.notifications.values_list("error", flat=True).first() or ""

    def submit(self, request: HttpRequest, obj: Channel, form: Any) -> Proposal | None:
        url, key = form.cleaned_data["url"], form.cleaned_data["key"]
        return notification_channels.submit_channel(obj, url=url, key=key, actor=actor_of(request))

    @admin.action(description="Send a test", permissions=["change"])
    def send_test(self, request: HttpRequest, queryset: QuerySet[Channel]) -> None:
        for channel in queryset:
            if error := notification_channels.send_test(channel, actor=actor_of(request)).error:
                messages.error(request, f"{channel}: {error}")
            else:
                messages.success(request, f"{channel}: the test was sent.")


@admin.register(Notification)
class NotificationAdmin(ModelAdmin):
    list_display = ["created_at", "channel", "count", "shown_state", "attempts", "due_at", "error"]
    list_display_links = None
    list_filter = ["channel"]
    fields = ("channel", "error")

    @display(description="state", label=_STATES)
    def shown_state(self, notification: Notification) -> str:
        return notification.state
