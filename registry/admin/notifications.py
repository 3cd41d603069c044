"""Admin pages for notification channels, and for what was sent through them."""

from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin, messages
from django.core.validators import validate_email
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.admin import ModelAdmin
from unfold.decorators import display

from audit.log import Entry, record
from plumbing.notifications import outbox
from plumbing.notifications.media import Item
from plumbing.notifications.models import Channel, Notification
from registry.admin.base import Widgets, secret_field
from registry.people import actor_of
from registry.policy.binding_checks import check_web_url

_STATES = {"sent": "success", "waiting": "info", "retrying": "warning", "failed": "danger"}


class ChannelForm(forms.ModelForm[Channel]):
    url = secret_field(
        label="URL", required=False, help_text="For webhooks. Never shown again. Blank: no change."
    )
    key = secret_field(
        label="Signing secret", required=False, help_text="For signed webhooks. Blank: no change."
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
        kept = {"url": self.instance.sealed_url, "key": self.instance.sealed_key}
        needs = {"email": ["recipients"], "slack": ["url"], "webhook": ["url", "key"]}
        for field in needs.get(given.get("kind", ""), []):
            if not (given.get(field) or kept.get(field) or field in self.errors):
                self.add_error(field, "This kind of channel needs this.")
        return given


@admin.register(Channel)
class ChannelAdmin(Widgets, ModelAdmin):  # type: ignore[misc]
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

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        for field in ("url", "key"):
            if value := form.cleaned_data[field]:
                setattr(obj, f"sealed_{field}", obj.seal(value))
        obj.save()
        record(
            Entry(
                "channel.saved", actor_of(request), {"name": obj.name, "changed": form.changed_data}
            )
        )

    @admin.action(description="Send a test", permissions=["change"])
    def send_test(self, request: HttpRequest, queryset: QuerySet[Channel]) -> None:
        item = Item(
            "test", "A test from Callwarden", "This channel works.", f"{settings.PUBLIC_URL}/", {}
        )
        for channel in queryset:
            if error := outbox.send_now(channel, item).error:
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
