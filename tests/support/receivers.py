"""These fake receivers answer as the manuals of Splunk and OTLP say, and keep what they take."""

import json
import uuid

from tests.support.upstream import Response


class Siem:
    """This takes JSON Lines, and turns away a whole request that holds a row which it dislikes."""

    def __init__(self, dislikes=lambda row: False, refusal=None, max_bytes=1_000_000):
        self.dislikes, self.max_bytes = dislikes, max_bytes
        self.refusal = refusal or Response("", 400)
        self.rows = []

    def __call__(self, request):
        if len(request.body) > self.max_bytes:
            return Response("", 413)
        return self.take(request, [json.loads(line) for line in request.body.splitlines()])

    def take(self, request, rows):
        if any(map(self.dislikes, rows)):
            return self.refusal
        self.rows += rows
        return "ok"

    @property
    def numbers(self):
        return [row["number"] for row in self.rows]


class Splunk(Siem):
    """This indexes a request's events up to the first bad one, which it names."""

    def take(self, request, rows):
        if "/raw" in request.path:
            given = request.headers.get("X-Splunk-Request-Channel")
            if not (channel := request.query.get("channel", [given])[0]):
                return splunk_error(10, "Data channel is missing")
            uuid.UUID(channel)
            rows = [{"event": row} for row in rows]
        for index, row in enumerate(rows):
            if "event" not in row:
                return splunk_error(12, "Event field is required", index)
            if self.dislikes(row["event"]):
                return splunk_error(6, "Invalid data format", index)
            self.rows.append(row["event"])
        return {"text": "Success", "code": 0}


def splunk_error(code, text, index=None, status=400):
    place = {} if index is None else {"invalid-event-number": index}
    return Response({"text": text, "code": code, **place}, status)


class Collector(Siem):
    def __call__(self, request):
        answer = self.take(request, spans_in(request))
        return {} if answer == "ok" else answer


def spans_in(request):
    return request.json["resourceSpans"][0]["scopeSpans"][0]["spans"]
