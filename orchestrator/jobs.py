"""The Celery job that runs one call: claim it, send it, record how it ended."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID

from celery import shared_task
from celery.exceptions import SoftTimeLimitExceeded
from django.db import InterfaceError, OperationalError, close_old_connections, connection

from audit.log import SYSTEM
from orchestrator import dispatch, transitions
from orchestrator.arguments import real_arguments
from orchestrator.changes import changing
from orchestrator.endings import Ending, conclude
from orchestrator.executors import EXECUTORS, Attempt, Order, Verdict
from orchestrator.executors.base import interrupted
from orchestrator.models import Call, State
from orchestrator.sanitising import Secrets
from registry.credentials import CredentialUnavailable, reveal
from registry.policy.compiled import Tool

logger = logging.getLogger(__name__)

_SOFT_LIMIT_SIGNAL = signal.SIGUSR1
_RECORDING_RETRY_S = 0.25


@shared_task(name=dispatch.JOB_NAME)
def run_call(call_id: str, time_limit_s: float) -> None:
    close_old_connections()
    # The soft limit is for the tool. It must not tear a transaction of ours.
    with _signal_handled_by(signal.SIG_IGN) as soft_limit:
        # Started before the lease, so a worker that stalls cannot send after the lease has ended.
        deadline = time.monotonic() + time_limit_s
        if not (claimed := _claim(UUID(call_id), time_limit_s)):
            return
        call, tool = claimed
        order = Order(call_id, tool, real_arguments(call), None, deadline)
        attempt = _attempt(order, soft_limit)
        hidden = [order.arguments.get(name) for name in tool.spec.secret_arguments]
        _record(call, conclude(tool, attempt, Secrets([order.credential, *hidden])))


def _claim(call_id: UUID, time_limit_s: float) -> tuple[Call, Tool] | None:
    with changing(call=call_id, actor=SYSTEM) as change:
        call = change.call(call_id)
        if call.state != State.QUEUED or not (decision := transitions.regate(change, call)):
            return None
        assert decision.tool
        if decision.tool.spec.timeout_s == time_limit_s:
            transitions.start(change, call, decision)
            return call, decision.tool
    # A publish has changed the timeout, and a job's limits are fixed when it is sent.
    call.timeout_s = decision.tool.spec.timeout_s
    dispatch.send_jobs([call])
    return None


def _attempt(order: Order, soft_limit: Any) -> Attempt:
    tool = order.tool
    try:
        if tool.auth:
            order.credential = reveal(tool.auth.bearer, for_url=tool.upstream.url)
        with _signal_handled_by(soft_limit):
            return EXECUTORS[tool.upstream.kind](order)
    except CredentialUnavailable as error:
        logger.error("Upstream %s has no credential: %s", tool.upstream.name, error)
        return Attempt(Verdict.UNAUTHORISED, sent=False, label="none is set")
    except SoftTimeLimitExceeded:
        return interrupted(order, timed_out=True)
    except Exception:
        logger.exception("The executor failed on call %s.", order.call_id)
        return interrupted(order, timed_out=False)


def _record(claimed: Call, ending: Ending) -> None:
    """Only this process knows the outcome, so it tries until the hard limit ends it."""
    while True:
        try:
            with changing(task=claimed.task_id, actor=SYSTEM) as change:
                call = change.call(claimed.id)
                if call.state == State.RUNNING and call.lease == claimed.lease:
                    transitions.finish(change, call, ending)
                else:
                    change.note("call.reported_late", call, **ending.summary())
            return
        except (OperationalError, InterfaceError) as error:
            logger.warning("Could not record call %s yet: %s", claimed.id, error)
            connection.close()
            time.sleep(_RECORDING_RETRY_S)


@contextmanager
def _signal_handled_by(handler: Any) -> Iterator[Any]:
    previous = signal.signal(_SOFT_LIMIT_SIGNAL, handler)
    try:
        yield previous
    finally:
        signal.signal(_SOFT_LIMIT_SIGNAL, previous)
