"""Comparing MCP upstreams with their pinned tools, so that drift shows before anybody calls."""

import logging
import time

from plumbing import jobs
from plumbing.mcp.asking import ask
from plumbing.outbound import ExchangeFailed, Progress
from registry.authorising import authorise, mcp_target
from registry.credentials import CredentialUnavailable
from registry.drift import note_definition
from registry.published import policy_in_force

logger = logging.getLogger(__name__)

INTERVAL_S = 60
_JOB_NAME = "callwarden.check_pins"
_TIMEOUT_S = 30


def schedule_checks() -> None:
    for name in {tool.upstream.name for tool in policy_in_force().tools.values() if tool.pin}:
        jobs.send(_JOB_NAME, [name], time_limit=2 * _TIMEOUT_S, expires=INTERVAL_S)


@jobs.job(_JOB_NAME)
def check_pins(upstream_name: str) -> None:
    tools = [
        t for t in policy_in_force().tools.values() if t.pin and t.upstream.name == upstream_name
    ]
    deadline = time.monotonic() + _TIMEOUT_S
    # A server may list other tools for another credential.
    for auth in {tool.auth for tool in tools}:
        upstream = tools[0].upstream
        try:
            target = mcp_target(upstream, authorise(upstream, auth, deadline=deadline))
            listed = ask(target, Progress(), deadline=deadline)["tools"]
        except (CredentialUnavailable, ExchangeFailed, ValueError, KeyError):
            logger.warning("Could not list the tools of %s.", upstream_name)
            continue
        definitions = {definition["name"]: definition for definition in listed}
        for tool in tools:
            if tool.auth == auth:
                note_definition(tool, definitions.get(tool.remote_name))
