"""A request ends at its deadline even while DNS hangs, and is not sent afterwards."""

import socket
import threading
import time

import pytest

from plumbing.http import outbound


def test_a_write_that_waited_for_dns_past_its_deadline_is_never_sent(upstream, monkeypatch):
    look_up, answers, stuck = socket.getaddrinfo, threading.Event(), []

    def hang(*arguments, **options):
        stuck.append(threading.current_thread())
        answers.wait(60)
        return look_up(*arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    request, progress = outbound.Request("POST", upstream.url, {}, b"{}"), outbound.Progress()
    with pytest.raises(outbound.ExchangeFailed) as failed:
        outbound.exchange(
            request, progress, deadline=time.monotonic() + 0.2, max_bytes=0, reuse=False
        )
    assert failed.value.timed_out
    assert stuck[0].is_alive()
    answers.set()
    stuck[0].join(60)
    assert (progress.sent, upstream.requests) == (False, [])
