"""Compare MCP upstreams with their pinned tools, so that a change shows before anybody calls."""

import logging
import time
from datetime import timedelta
from functools import partial
from http import HTTPStatus

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.executors import probes
from orchestrator.executors.mcp import hub_request
from orchestrator.models import Halt
from orchestrator.worker import capacity, mcp_sessions
from orchestrator.worker.connection_tests import note_test
from plumbing import deadlines, jobs
from plumbing.db import pool
from plumbing.http.outbound import ExchangeFailed, Progress
from plumbing.mcp.hub_client import ask_hub
from registry.policy.compiled import Policy, Tool
from registry.upstreams.auth import authorise, forget_token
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


def _watched(policy: Policy) -> list[Tool]:
    # Nobody's own account is used behind their back. Each of their calls checks its own tool.
    return [tool for tool in policy.tools.values() if tool.pin and not tool.acts_as_user]


def schedule_checks() -> None:
    for name in {tool.upstream.name for tool in _watched(policy_in_force())}:
        jobs.send(_JOB_NAME, [name], expires=INTERVAL_S)


@jobs.job(_JOB_NAME)
def check_pins(upstream_name: str) -> None:
    policy = policy_in_force()
    halts = set(Halt.objects.values_list("target", flat=True))
    pinned = [tool for tool in _watched(policy) if tool.upstream.name == upstream_name]
    tools = [tool for tool in pinned if Halt.targets_over("", tool).isdisjoint(halts)]
    if not tools:
        return
    upstream, deadline = tools[0].upstream, time.monotonic() + _TIMEOUT_S
    should_record = capacity.reserve_drift_event(upstream, timezone.now(), _RECORDED_EVERY)
    results: list[probes.Probe] = []
    # A server may list other tools for another credential.
    for auth, example in {tool.auth: tool for tool in tools}.items():
        if should_record:
            record_listing(upstream, auth, purpose="drift check", actor=SYSTEM)
        try:
            access = authorise(upstream, auth, published=policy, deadline=deadline)
            request = hub_request(example, mcp_sessions.server_key(example), access, deadline)
            pool.release()
            answer = deadlines.run_until(deadline, partial(ask_hub, request, Progress()))
        except (CredentialUnavailable, ExchangeFailed, TimeoutError, ValueError) as error:
            answer = {"failure": {"cause": str(error)}}
        if (listed := answer.get("tools")) is None:
            failure = answer.get("failure", {"cause": "The list is too large."})
            if failure.get("status") == HTTPStatus.UNAUTHORIZED:
                forget_token(access)
            # Calls come first, and each of them checks its own tool.
            level = logging.INFO if failure.get("kind") == "no room" else logging.WARNING
            logger.log(level, "Could not list the tools of %s: %s", upstream_name, failure["cause"])
            if level == logging.WARNING:
                results.append(probes.not_listed(upstream, failure["cause"], failure.get("status")))
            continue
        results.append(probes.listed(len(listed)))
        definitions = {definition["name"]: definition for definition in listed}
        for tool in tools:
            if tool.auth == auth:
                record_definition(tool, definitions.get(tool.remote_name))
    if results:
        # One credential that works does not disprove the failure of the other.
        note_test(upstream, min(results, key=lambda found: found.passed))
