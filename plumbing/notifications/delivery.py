"""Write a notification for its kind of channel, and send it."""

import re
import time
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from django.core.mail import send_mail

from plumbing import deadlines, jsontext
from plumbing.db import pool
from plumbing.http import outbound
from plumbing.http.webhook_signing import signed_headers
from plumbing.notifications.models import Channel, Notification
from plumbing.text import clip, visible

TIMEOUT_S = 10
# Mail takes several exchanges, each of which has that timeout.
MAIL_S = 4 * TIMEOUT_S


class NotDelivered(Exception):
    """A notification was not delivered. The message says why, and never holds the channel's URL."""


@dataclass(frozen=True)
class Item:
    """An item is one thing to tell.

    `title` is ours, while `quote` may be anybody's, and is made inert for each kind of channel.
    """

    kind: str
    title: str
    quote: str
    link: str
    facts: dict[str, Any]


def send(notification: Notification) -> None:
    channel, items = notification.channel, [Item(**item) for item in notification.items]
    pool.release()
    unlisted = notification.count - len(items)
    more = [f"…and {unlisted} more: {settings.PUBLIC_URL}/"] if unlisted else []
    heading = items[0].title if notification.count == 1 else f"{notification.count} things need you"
    if channel.kind == Channel.Kind.EMAIL:
        lines = [f"{item.title}\n    {_inert(item.quote)}\n{item.link}" for item in items]
        _mail(channel, f"[Callwarden] {heading}", "\n\n".join([*lines, *more]))
    elif channel.kind == Channel.Kind.SLACK:
        lines = [
            f"{_for_slack(item.title)} `{_for_slack(_inert(item.quote))}` <{item.link}|Open>"
            for item in items
        ]
        body = jsontext.dumps({"text": "\n".join([*lines, *more]), "unfurl_links": False})
        _post(channel, body, {"Content-Type": "application/json"})
    else:
        data = {"count": notification.count, "items": notification.items}
        body = jsontext.dumps(
            {
                "type": "callwarden.notification",
                "timestamp": notification.created_at.isoformat(),
                "data": data,
            }
        )
        _post(
            channel,
            body,
            signed_headers(channel.decrypt(channel.encrypted_key), str(notification.id), body),
        )


def _inert(text: str) -> str:
    """Return one line in which nothing becomes a link or a mention, or ends a code span."""
    line = clip(" ".join(visible(text).split()), 300).replace("`", "'")
    return re.sub(r"(?i)://|\bwww\.|@", lambda match: f"[{match[0]}]", line)


def _for_slack(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _mail(channel: Channel, subject: str, body: str) -> None:
    if not settings.EMAIL_HOST:
        raise NotDelivered("No mail server is set. The operator sets CALLWARDEN_SMTP_URL.")
    try:
        deadlines.run_until(
            time.monotonic() + MAIL_S,
            lambda: send_mail(" ".join(subject.split()), body, None, channel.recipients),
        )
    except TimeoutError:
        raise NotDelivered("The mail server did not answer in time.") from None
    except OSError as error:
        raise NotDelivered(f"The mail server did not take it: {clip(str(error), 200)}") from None


def _post(channel: Channel, body: str, headers: dict[str, str]) -> None:
    request = outbound.Request(
        "POST", channel.decrypt(channel.encrypted_url), headers, body.encode()
    )
    if error := outbound.deliver(request, timeout_s=TIMEOUT_S):
        raise NotDelivered(error)
