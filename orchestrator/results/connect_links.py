"""Give the link at which a call's user connects the account that it needs."""

from typing import Any

from django.conf import settings

from orchestrator.codes import Code, Effect
from orchestrator.models import Call, Kind

PATH = "account/connect/"


def link_for(call: Call) -> str:
    """Return the link, if the call needs one. It holds no secret: its page asks who opens it."""
    if call.code != Code.NOT_CONNECTED or call.kind != Kind.PLAIN:
        return ""
    return f"{settings.SITE_URL()}/{PATH}{call.batch_id or call.id}"


def link_for_batch(items: list[dict[str, Any]]) -> str:
    """Return an item's link, if the whole batch can safely be sent again, as a host would do."""
    if any(item.get("effect", Effect.NONE) != Effect.NONE for item in items):
        return ""
    return next(filter(None, (item.get("error", {}).get("connect_url") for item in items)), "")
