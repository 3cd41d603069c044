"""The drill's reviewer decides held writes, and settles those whose outcome is unknown."""

import time

from tests.support.clients import ok

# The runbook has a person let the upstream work off its backlog before they look.
_BACKLOG_S = 2


class Reviewer:
    """A reviewer rejects every fifth held write, and approves the others."""

    def __init__(self, staff, traffic, upstream):
        self.staff, self.traffic, self.upstream = staff, traffic, upstream
        self.approved_at = {}
        # For each write that was settled, the effect that it was said to have had.
        self.settled = {}

    def vote(self):
        while not self.traffic.finished.wait(0.25):
            for entry in self._list("/approvals"):
                n = entry["arguments"]["n"]
                if n % 25:
                    self.approved_at.setdefault(n, time.monotonic())
                self.traffic.insist(self.staff.decide, entry, "approve" if n % 25 else "reject")

    def settle(self):
        noticed = {}
        while not self.traffic.finished.wait(1):
            for entry in self._list("/outcomes"):
                n, now = entry["arguments"]["n"], time.monotonic()
                # An agent that is still resending could rightly send a settled write anew.
                if now - noticed.setdefault(n, now) > _BACKLOG_S and n in self.traffic.answers:
                    self.traffic.insist(self._look_and_settle, entry["call"], n)

    def has_settled_all(self):
        return not self._list("/outcomes")

    def _look_and_settle(self, call_id, n):
        has_arrived = any(request.json["n"] == n for request in reversed(self.upstream.requests))
        body = {"effect": "done" if has_arrived else "none", "note": "From the upstream's log."}
        response = self.staff.post(f"/outcomes/{call_id}/settlement", body)
        # A conflict means that the lease still runs, or that the worker has cleared the write up.
        assert response.status_code in (200, 409, 503), response.text
        if response.status_code == 200:
            self.settled[n] = body["effect"]
        return response

    def _list(self, path):
        return ok(self.traffic.insist(self.staff.get, path))["results"]
