"""Run the periodic chores.

They run in this process, so they go on while Redis or workers are down, and no call competes with
them. The workers check for alerts, because that must notice when the scheduler is down.
"""

import threading

from django.contrib.sessions.backends.db import SessionStore

from approvals import escalation
from approvals.grants import endings
from audit.forwarding import jobs
from audit.models import partitions
from audit.sealing import call_indexing, log_checks, sealer
from audit.stats import tallies
from callwarden.processes import liveness
from governance import retention
from governance.monitoring import alert_conditions, alerts
from governance.replay import runs as replays
from orchestrator.lifecycle import limit_ledger, people_tasks, rate_limits, task_actions
from orchestrator.worker import drift_checks, mcp_sessions, recovery, session_holders
from plumbing import chores
from plumbing.chores import Chore
from plumbing.db import pool
from plumbing.db.patience import BRIEF, LONG
from plumbing.notifications import outbox
from registry.accounts import throttle
from registry.hosts import registration

# The three long chores take five, and must leave some for those that keep time.
CONNECTIONS = 8
CHORES = [
    Chore(recovery.end_deadlines, 0.5, BRIEF),
    Chore(recovery.give_up_silent_workers, 1, BRIEF),
    Chore(recovery.recover_abandoned_calls, 1, BRIEF),
    Chore(recovery.dispatch_lost_jobs, 1, BRIEF),
    Chore(escalation.notify_and_escalate, 0.5, BRIEF),
    Chore(endings.end_lapsed, 1, BRIEF),
    Chore(task_actions.close_idle_tasks, 1, BRIEF),
    Chore(people_tasks.follow_people, 5, BRIEF),
    Chore(alert_conditions.StandIn().act, 1),
    Chore(sealer.seal_and_report, 1),
    Chore(call_indexing.index_next, 1),
    Chore(jobs.send_due, 1, BRIEF),
    Chore(drift_checks.schedule_checks, drift_checks.INTERVAL_S),
    Chore(replays.run_next, 1),
    Chore(log_checks.request_check, log_checks.INTERVAL_S),
    Chore(log_checks.check_if_due, 1),
    Chore(retention.run, retention.INTERVAL_S, LONG),
    Chore(partitions.create_upcoming, 600),
    Chore(rate_limits.delete_old_usage, 600),
    Chore(throttle.delete_old, 600),
    Chore(registration.delete_old, 3600),
    Chore(limit_ledger.delete_old_uses, 3600),
    Chore(outbox.delete_old, 3600),
    Chore(mcp_sessions.forget_old_uses, 3600),
    Chore(session_holders.delete_old, 3600),
    Chore(tallies.delete_old, 3600),
    Chore(alerts.delete_old, 3600),
    Chore(replays.delete_old, 3600),
    Chore(SessionStore.clear_expired, 3600),
    Chore(liveness.touch_file, 5),
]


def run() -> None:
    pool.use_pool(CONNECTIONS)
    chores.start(CHORES, until=(never := threading.Event()))
    never.wait()
