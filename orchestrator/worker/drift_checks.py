"""Compare MCP upstreams with their pinned tools, so that a change shows before anybody calls."""

import logging
import time
from datetime import timedelta

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.models import Halt
from orchestrator.worker import capacity
from plumbing import jobs
from plumbing.http.outbound import ExchangeFailed, Progress
from plumbing.mcp.hub_client import ask_hub
from registry.upstreams.auth import authorise, mcp_target
from registry.upstreams.connection_log import record_listing
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.drift import record_definition
from registry.versions import policy_in_force

logger = logging.getLogger(__name__)

INTERVAL_S = 60
_JOB_NAME = "callwarden.check_pins"
_TIMEOUT_S = 30
# An event for each check would bury the calls in the log.
_RECORDED_EVERY = timedelta(hours=1)


def schedule_checks() -> None:
    for name in {tool.upstream.name for tool in policy_in_force().tools.values() if tool.pin}:
        jobs.send(_JOB_NAME, [name], time_limit=2 * _TIMEOUT_S, expires=INTERVAL_S)


@jobs.job(_JOB_NAME)
def check_pins(upstream_name: str) -> None:
    policy = policy_in_force()
    halts = set(Halt.objects.values_list("target", flat=True))
    pinned = [t for t in policy.tools.values() if t.pin and t.upstream.name == upstream_name]
    tools = [tool for tool in pinned if Halt.targets_over("", tool).isdisjoint(halts)]
    if not tools:
        return
    upstream, deadline = tools[0].upstream, time.monotonic() + _TIMEOUT_S
    should_record = capacity.reserve_drift_event(upstream, timezone.now(), _RECORDED_EVERY)
    # A server may list other tools for another credential.
    for auth in {tool.auth for tool in tools}:
        if should_record:
            record_listing(upstream, auth, purpose="drift check", actor=SYSTEM)
        try:
            access = authorise(upstream, auth, published=policy, deadline=deadline)
            target = mcp_target(upstream, access)
            listed = ask_hub(target, Progress(), deadline=deadline)["tools"]
        except (CredentialUnavailable, ExchangeFailed, ValueError, KeyError):
            logger.warning("Could not list the tools of %s.", upstream_name)
            continue
        definitions = {definition["name"]: definition for definition in listed}
        for tool in tools:
            if tool.auth == auth:
                record_definition(tool, definitions.get(tool.remote_name))
