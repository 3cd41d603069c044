"""Load a task's results as the sources that its values may have come from."""

from collections.abc import Iterator

from django.db.models import QuerySet

from orchestrator.gate.origins import Source
from orchestrator.models import Call
from orchestrator.results.contents import Content

_AT_ONCE = 20


def sources_in(calls: QuerySet[Call]) -> Iterator[Source]:
    """Yield the results of these calls in the order in which they ended, a few at a time."""
    ids = list(calls.order_by("ended_at", "id").values_list("id", flat=True))
    for start in range(0, len(ids), _AT_ONCE):
        for call in calls.filter(id__in=ids[start : start + _AT_ONCE]).order_by("ended_at", "id"):
            given = [*given_by(Content.of_call(call)), call.upstream_message]
            yield Source.result_of(
                call.tool, given, grounds=call.grounds, is_untrusted=call.untrusted
            )


def given_by(content: Content) -> list[object]:
    return [content.result, content.mcp_result and content.whole_text, content.reply_headers]
