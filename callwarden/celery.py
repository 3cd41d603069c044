"""Configure Celery. The broker tracks nothing, since lost jobs are sent again from PostgreSQL.

There is no beat schedule. Periodic work is listed in `callwarden.processes.scheduler`.
"""

import os
from typing import Any

from celery import Celery
from celery.app.amqp import AMQP
from celery.loaders.base import BaseLoader
from django.conf import settings
from kombu import Connection

from plumbing.jobs import QUEUE
from plumbing.redis_options import TIMEOUT_S

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "callwarden.settings")


class _Loader(BaseLoader):
    def read_configuration(self, env: str = "") -> dict[str, Any]:
        """Read no module that CELERY_CONFIG_MODULE names."""
        return {}


class _Connection(Connection):
    def ensure_connection(self, *args: Any, **options: Any) -> Any:
        """Try every second. The worker's pauses would grow to half a minute in a long outage."""
        steady: dict[str, Any] = {"interval_start": 1, "interval_step": 0, "interval_max": 1}
        return super().ensure_connection(*args, **steady | options)


class _AMQP(AMQP):
    Connection = _Connection


class _Celery(Celery):
    """Connect only to REDIS_URL. Celery would prefer variables meant for other programs."""

    def connection_for_read(self, url: str | None = None, **options: Any) -> Any:
        return super().connection_for_read(**options | settings.REDIS.for_celery)

    def connection_for_write(self, url: str | None = None, **options: Any) -> Any:
        return super().connection_for_write(**options | settings.REDIS.for_celery)


# `plumbing.jobs` looks after the database connection, in place of Celery's Django support.
app = _Celery("callwarden", amqp=_AMQP, loader=_Loader, backend="disabled", fixups=[])
app.set_default()
app.conf.update(
    broker_transport_options={
        # `worker.recovery` sends a lost job again, so the broker need not track its messages.
        "ack_emulation": False,
        "priority_steps": [0],
        "socket_timeout": TIMEOUT_S,
        "socket_connect_timeout": TIMEOUT_S,
        # A worker then notices within seconds that its wait for a job gets no reply.
        "health_check_interval": TIMEOUT_S,
        "max_retries": 0,
        "interval_start": 0.5,
        "interval_max": 1,
    },
    broker_connection_max_retries=None,
    broker_connection_retry_on_startup=True,
    # A server that has become a replica answers with an error, and keeps the connection open.
    broker_channel_error_retry=True,
    task_default_queue=QUEUE,
    task_ignore_result=True,
    # This cancels only jobs with `acks_late`, and we have none. Left off, it draws a warning.
    worker_cancel_long_running_tasks_on_connection_loss=True,
    worker_detect_quorum_queues=False,
    worker_disable_rate_limits=True,
    worker_enable_prefetch_count_reduction=False,
    worker_enable_remote_control=False,
    worker_hijack_root_logger=False,
)
