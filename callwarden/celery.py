"""Configure Celery. The broker tracks nothing, since lost jobs are sent again from PostgreSQL.

There is no beat schedule. Periodic work is listed in `callwarden.processes.scheduler`.
"""

import os

from celery import Celery
from django.conf import settings

from plumbing.jobs import QUEUE

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "callwarden.settings")

# Celery's Django support would close the database connection after every job.
app = Celery("callwarden", fixups=[])
app.set_default()
app.add_defaults(
    lambda: {
        "broker_url": settings.REDIS_URL.replace("unix://", "redis+socket://"),
        "broker_transport_options": {
            # `worker.recovery` sends a lost job again, so the broker need not track its messages.
            "ack_emulation": False,
            "priority_steps": [0],
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            "max_retries": 0,
        },
        "broker_connection_max_retries": None,
        "broker_connection_retry_on_startup": True,
        "task_default_queue": QUEUE,
        "worker_disable_rate_limits": True,
        "task_ignore_result": True,
        "worker_enable_remote_control": False,
        "worker_hijack_root_logger": False,
        "worker_cancel_long_running_tasks_on_connection_loss": False,
    }
)
