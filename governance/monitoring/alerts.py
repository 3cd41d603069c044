"""Fire an alert when its condition starts to hold, and resolve it when that stops."""

from collections.abc import Iterable
from datetime import timedelta
from typing import NamedTuple

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from audit.log import SYSTEM, Actor, Entry, record
from governance.models import Alert
from plumbing.notifications import outbox
from plumbing.notifications.delivery import Item
from plumbing.notifications.models import Channel

_KEPT_FOR = timedelta(days=400)


class AlertCondition(NamedTuple):
    # The same for as long as it is the same trouble.
    key: str
    severity: str
    title: str
    link: str


@transaction.atomic
def reconcile(holding: Iterable[AlertCondition]) -> None:
    """Fire and resolve alerts to match `holding`, which is everything that is wrong now.

    Only one process at a time may call this.
    """
    conditions, now = {condition.key: condition for condition in holding}, timezone.now()
    for alert in Alert.objects.filter(resolved_at=None):
        if conditions.pop(alert.key, None) is None:
            Alert.objects.filter(pk=alert.pk).update(resolved_at=now)
            _announce("alert.resolved", f"Resolved: {alert.title}", alert)
    for condition in conditions.values():
        alert = Alert.objects.create(**condition._asdict(), fired_at=now)
        _announce("alert.fired", f"{alert.severity}: {alert.title}", alert)


@transaction.atomic
def acknowledge(alert_id: int, *, actor: Actor) -> None:
    """Record that somebody is looking into an alert.

    It still resolves only when its condition ends.
    """
    alerts = Alert.objects.filter(pk=alert_id)
    if alerts.filter(acknowledged_at=None).update(
        acknowledged_at=timezone.now(), acknowledged_by=actor
    ):
        record(Entry("alert.acknowledged", actor, _facts(alerts.get())))


def firing_conditions(key: str) -> list[AlertCondition]:
    """Return the condition of this key's firing alert, to keep it while it cannot be judged."""
    firing = Alert.objects.filter(key=key, resolved_at=None)
    return list(map(AlertCondition._make, firing.values_list(*AlertCondition._fields)))


def delete_old() -> None:
    Alert.objects.filter(resolved_at__lt=timezone.now() - _KEPT_FOR).delete()


def _announce(kind: str, title: str, alert: Alert) -> None:
    record(Entry(kind, SYSTEM, _facts(alert)))
    item = Item(kind, title, alert.key, f"{settings.PUBLIC_URL}{alert.link}", _facts(alert))
    channels = Channel.objects.filter(takes_alerts=True).values_list("name", flat=True)
    outbox.enqueue(item, list(channels), and_defaults=False)


def _facts(alert: Alert) -> dict[str, object]:
    return {"alert": alert.pk, "key": alert.key, "severity": alert.severity, "title": alert.title}
