"""Run the periodic chores.

They run in this process, so they go on while Redis or workers are down. Only the check for alerts
is started by the workers instead, because it must notice when the scheduler is down.
"""

import logging
import time
from collections.abc import Callable

from django.contrib.sessions.backends.db import SessionStore
from django.db import InterfaceError, OperationalError

from approvals import escalation
from audit.forwarding import jobs
from audit.models import partitions
from audit.sealing import log_checks, sealer
from audit.stats import tallies
from callwarden.processes import liveness
from governance import retention
from governance.monitoring import alerts
from governance.replay import jobs as replays
from orchestrator.lifecycle import rate_limits, task_actions
from orchestrator.worker import capacity, drift_checks, mcp_sessions, recovery
from plumbing.db import sql
from plumbing.notifications import outbox
from plumbing.tracing import current_trace_id
from registry.accounts import throttle

logger = logging.getLogger(__name__)

TICK_S = 0.1
# Each chore, and the seconds between its runs. One that returns True has more to do at once.
CHORES: dict[Callable[[], bool | None], float] = {
    partitions.create_upcoming: 600,
    recovery.end_deadlines: 0.5,
    recovery.dispatch_lost_jobs: 1,
    capacity.dispatch_parked: 0.2,
    escalation.notify_and_escalate: 0.5,
    outbox.send_due: 0.5,
    outbox.delete_old: 3600,
    mcp_sessions.forget_old_uses: 3600,
    sealer.seal_and_report: 1,
    log_checks.request_check: log_checks.INTERVAL_S,
    jobs.send_due: 1,
    retention.send_job: retention.INTERVAL_S,
    tallies.delete_old: 3600,
    alerts.delete_old: 3600,
    replays.start_due: 1,
    replays.delete_old: 3600,
    task_actions.close_idle_tasks: 1,
    drift_checks.schedule_checks: drift_checks.INTERVAL_S,
    rate_limits.delete_old_usage: 600,
    liveness.touch_file: 5,
    throttle.delete_old: 600,
    SessionStore.clear_expired: 3600,
}


def run() -> None:
    due = dict.fromkeys(CHORES, 0.0)
    while True:
        try:
            for chore, interval_s in CHORES.items():
                if time.monotonic() >= due[chore]:
                    due[chore] = time.monotonic() + interval_s
                    if _do(chore):
                        due[chore] = 0
        except (OperationalError, InterfaceError) as error:
            logger.warning("Waiting for the database: %s", error)
            time.sleep(1)
        time.sleep(TICK_S)


def _do(chore: Callable[[], bool | None]) -> bool | None:
    current_trace_id.set("")
    try:
        sql.refresh()
        return chore()
    except (OperationalError, InterfaceError):
        raise
    except Exception:
        logger.exception("%s failed.", chore.__name__)
        return None
