"""Tell from its settings what kind a receiver is, and post to it."""

import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import parse_qs, urlsplit

from django.conf import settings

from audit.forwarding import answers, encodings
from audit.forwarding.answers import Answer, Verdict
from plumbing.db import pool
from plumbing.http import outbound

# Common receivers refuse a body of more than 1 MB.
MAX_BATCH_BYTES = 500_000
_MAX_REPLY_BYTES = 64 * 1024
_SPLUNK_PATH = re.compile(r"/services/collector(?:/event|(?P<raw>/raw))?(?:/1\.0)?/?$")
# Splunk wants a channel at /raw, and from a token with indexer acknowledgement.
_CHANNEL_HEADER, _CHANNEL = "X-Splunk-Request-Channel", str(uuid.uuid4())


@dataclass(frozen=True)
class Receiver:
    url: str
    headers: dict[str, str]
    encoding: encodings.Encoding
    read: Callable[[outbound.Reply], Answer]

    def post(self, pieces: list[str], *, deadline: float) -> Answer:
        """Post these encoded records before the monotonic `deadline`."""
        body, progress = self.encoding.body(pieces), outbound.Progress()
        request = outbound.Request("POST", self.url, self.headers, body)
        pool.release()
        try:
            reply = outbound.exchange(
                request, progress, deadline=deadline, max_bytes=_MAX_REPLY_BYTES, reuse=False
            )
        except (outbound.ExchangeFailed, ValueError) as error:
            # Some servers hang up on a large body instead of answering 413.
            may_be_too_large = progress.sent and len(body) > MAX_BATCH_BYTES
            verdict = Verdict.DOUBTFUL if may_be_too_large else Verdict.FAILED
            return Answer(verdict, f"The receiver was not reached: {error}.")
        return self.read(reply)


def named(name: str) -> Receiver:
    url, given = settings.RECEIVERS[name]
    parts, ours = urlsplit(url), {}
    if name == "otlp":
        encoding, read = encodings.OTLP, answers.from_collector
    elif splunk := _SPLUNK_PATH.search(parts.path):
        encoding = encodings.JSON_LINES if splunk["raw"] else encodings.SPLUNK_EVENTS
        read = answers.from_splunk
        if "channel" not in parse_qs(parts.query):
            ours[_CHANNEL_HEADER] = _CHANNEL
    else:
        encoding, read = encodings.JSON_LINES, answers.from_any
    ours["Content-Type"] = encoding.content_type
    overridden = set(map(str.lower, given))
    headers = {key: value for key, value in ours.items() if key.lower() not in overridden}
    return Receiver(url, headers | given, encoding, read)
