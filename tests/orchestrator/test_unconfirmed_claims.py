"""A claim whose commit is not confirmed sends nothing, and leaves no call running."""

from uuid import UUID

from django.db import OperationalError

from orchestrator.models import Call
from orchestrator.worker.claims import Claimant
from orchestrator.worker.identity import this_worker
from plumbing.db.backend.pipeline import Pipeline
from tests.support.clients import call, outcome
from tests.support.policies import write
from tests.support.stack import paused


def test_a_write_whose_claim_lost_its_confirmation_is_sent_once(gateway, upstream, monkeypatch):
    task, flush, lost = gateway.task(write(timeout_s=600)), Pipeline.flush, []

    def lose_the_first_confirmation(pipeline, meanwhile=()):
        flush(pipeline, meanwhile)
        if meanwhile and not lost:
            lost.append(True)
            raise OperationalError("The connection was lost.")

    with paused(gateway.stack.part("worker")), monkeypatch.context() as patched:
        turn = task.turn(call("put"), wait=0)
        call_id = UUID(turn["results"][0]["call"])
        patched.setattr("orchestrator.worker.heartbeats.beat", lambda: None)
        patched.setattr(this_worker, "name", "")
        patched.setattr(Pipeline, "flush", lose_the_first_confirmation)
        assert Claimant(UUID(task.id), call_id, 600).claim() is None
        assert Call.objects.values_list("state", "lease").get(id=call_id) == ("queued", 0)
    assert lost
    assert outcome(task.result(turn)) == "ok"
    assert len(upstream.requests) == 1
