"""Give the link at which a call's user connects the account that it needs."""

from django.conf import settings

from orchestrator.codes import Code
from orchestrator.models import Call, Kind

PATH = "account/connect/"


def link_for(call: Call) -> str:
    """Return the link, if the call needs one. It holds no secret: its page asks who opens it."""
    if call.code != Code.NOT_CONNECTED or call.kind != Kind.PLAIN:
        return ""
    return f"{settings.SITE_URL()}/{PATH}{call.batch_id or call.id}"
