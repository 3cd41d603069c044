"""Queue and send notifications. Each is sent at least once, and never inside a transaction."""

import threading
from collections.abc import Collection
from dataclasses import asdict
from datetime import timedelta
from functools import partial
from uuid import UUID

from django.db import connection, transaction
from django.db.models import F, Q
from django.utils import timezone

from plumbing import chores
from plumbing.encryption import CannotDecrypt
from plumbing.notifications import delivery
from plumbing.notifications.delivery import Item, NotDelivered
from plumbing.notifications.models import Channel, Notification

MAX_ITEMS_LISTED = 20
MAX_ATTEMPTS = 12
KEPT_FOR = timedelta(days=30)
# If its sender is lost, a notification comes due again after this.
_LEASE = timedelta(seconds=delivery.MAIL_S + 20)
_MAX_AT_ONCE = 20
_senders = threading.BoundedSemaphore(_MAX_AT_ONCE)


@transaction.atomic
def enqueue(item: Item, channel_names: Collection[str], *, and_defaults: bool) -> None:
    """Queue an item for these channels. Call this in the transaction of whatever it tells of."""
    wanted = Q(name__in=channel_names) | (Q(is_default=True) if and_defaults else Q())
    for channel in Channel.objects.filter(wanted).select_for_update(no_key=True):
        gathering = channel.notifications.select_for_update().filter(attempts=0).first()
        due_at = timezone.now() + timedelta(seconds=channel.gather_s)
        notification = gathering or Notification(channel=channel, due_at=due_at)
        notification.items = [*notification.items, asdict(item)][:MAX_ITEMS_LISTED]
        notification.count += 1
        notification.save()


def send_now(channel: Channel, item: Item) -> Notification:
    """Make one attempt, for a person who is waiting to see whether the channel works."""
    notification = Notification.objects.create(
        channel=channel, items=[asdict(item)], count=1, attempts=MAX_ATTEMPTS
    )
    _attempt(notification)
    return notification


def send_due() -> None:
    """Start sending what is due, each on a thread, so that a silent channel delays no other.

    These are not Celery jobs, because a notification may have to say that Redis is down.
    """
    now = timezone.now()
    due = Notification.objects.filter(due_at__lte=now)
    for notification_id in due.order_by("due_at").values_list("id", flat=True)[:_MAX_AT_ONCE]:
        if _senders.acquire(blocking=False):
            chores.once(partial(_deliver, notification_id))


@transaction.atomic
def unquote(fact: str, values: Collection[str]) -> None:
    """Blank the quote of each item whose `fact` is one of these."""
    for kept in Notification.objects.only("items").iterator() if values else ():
        if any(item["facts"].get(fact) in values for item in kept.items):
            locked = Notification.objects.select_for_update().get(pk=kept.pk)
            for item in locked.items:
                item["quote"] = "" if item["facts"].get(fact) in values else item["quote"]
            locked.save(update_fields=["items"])


def delete_old() -> None:
    Notification.objects.filter(due_at=None, created_at__lt=timezone.now() - KEPT_FOR).delete()


def _deliver(notification_id: UUID) -> None:
    try:
        now, row = timezone.now(), Notification.objects.filter(id=notification_id)
        if row.filter(due_at__lte=now).update(due_at=now + _LEASE, attempts=F("attempts") + 1):
            _attempt(row.get())
    finally:
        _senders.release()


def _attempt(notification: Notification) -> None:
    if connection.in_atomic_block:
        raise RuntimeError("A notification must not be sent inside a transaction.")
    notification.due_at = None
    try:
        delivery.send(notification)
    except (NotDelivered, CannotDecrypt) as error:
        notification.error = str(error)
        if notification.attempts < MAX_ATTEMPTS:
            pause_s = min(3600, 3 ** (notification.attempts - 1))
            notification.due_at = timezone.now() + timedelta(seconds=pause_s)
    else:
        notification.sent_at, notification.error = timezone.now(), ""
    notification.save(update_fields=["due_at", "sent_at", "error"])
