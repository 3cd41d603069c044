"""These are the drill's faults. Each prepares a site, and returns the function that strikes it."""

import contextlib
import time

import psutil

from tests.drill.traffic import TIMEOUT_S
from tests.support.postgres_server import Standby
from tests.support.processes import frozen
from tests.support.redis_server import Redis
from tests.support.stack import is_alive, paused
from tests.support.waiting import eventually

# A lease ends 10 s after the timeout. The rest leaves the reviewer time to settle what was running.
_BEYOND_LEASES_S = TIMEOUT_S + 10 + 5


def _kill(find):
    """Kill a process, and wait for the one that Callwarden starts in its place."""

    def strike():
        (victim := eventually(find)).kill()
        eventually(lambda: not is_alive(victim))
        eventually(find)

    return strike


def _part(site, name):
    try:
        process = site.stack.part(name)
    except (psutil.NoSuchProcess, IndexError):
        # The supervisor has yet to write the new process's id.
        return None
    return process if is_alive(process) else None


def _hub(site):
    with contextlib.suppress(psutil.NoSuchProcess):
        children = site.stack.part("worker").children()
        return next((c for c in children if is_alive(c) and "plumbing.mcp" in c.cmdline()), None)
    return None


def _crash(server):
    def strike():
        server.crash()
        server.start()

    return strike


def _freeze(site, how, seconds):
    def strike():
        with how(site.stack.part("worker")):
            time.sleep(seconds)

    return strike


def _promote_standby(site):
    old, standby = site.postgres, site.enter_context(Standby(site.postgres))
    standby.make_synchronous()

    def strike():
        old.crash()
        # The address moves first, so that some connections are made to a server that is read-only.
        site.postgres, site.to_postgres.to = standby, standby.port
        time.sleep(1)
        standby.promote()

    return strike


def _promote_replica(site):
    old, replica = site.redis, site.enter_context(Redis())
    replica.follow(old)

    def strike():
        replica.promote()
        site.redis, site.to_redis.to = replica, replica.port
        # The old primary keeps its connections, as after a failover that was planned.
        old.follow(replica)

    return strike


FAULTS = {
    "web killed": lambda site: _kill(lambda: _part(site, "web")),
    "Redis killed": lambda site: _crash(site.redis),
    "worker killed": lambda site: _kill(lambda: _part(site, "worker")),
    "PostgreSQL killed": lambda site: _crash(site.postgres),
    "Redis flushed": lambda site: site.redis.client.flushall,
    "hub killed": lambda site: _kill(lambda: _hub(site)),
    # The hub goes on meanwhile, and the calls' timeouts pass.
    "worker frozen briefly": lambda site: _freeze(site, paused, TIMEOUT_S + 1),
    "standby promoted": _promote_standby,
    "worker frozen for long": lambda site: _freeze(site, frozen, _BEYOND_LEASES_S),
    "replica promoted": _promote_replica,
}
