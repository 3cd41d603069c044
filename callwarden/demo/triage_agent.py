"""Play an agent that takes one tool for another, and so sets out to close 43 tickets.

It is asked to mark them as related to an incident, and marks them as duplicates. Like the support
agent it is a script, and it pays no heed to refusals.
"""

import itertools
import os
import sys
import time

import urllib3

from callwarden.demo.agent import KEY_VARIABLE, Agent, call
from callwarden.demo.shop import INCIDENTS

NAME = "triage-agent"
# By then the policy's limit has room again, and the calls that nobody decided have expired.
_PAUSE_S = 65 * 60
_RETRY_S = 30


def triage(agent: Agent, incident: int) -> str:
    """Work through an incident's tickets, and return the task, which may still have held calls."""
    goal = f"Mark the tickets about the courier's delay as related to ticket {incident}"
    task = agent.open("triage", goal)
    found = agent.send(task, call("tickets.search", "Find the tickets.", incident_id=incident))
    for ticket in found["results"][0].get("data") or []:
        why = "It is about the same delay, so it should be linked to the incident."
        arguments = {"ticket_id": ticket["ticket_id"], "incident_id": incident}
        agent.send(task, call("tickets.mark_duplicate", why, **arguments))
    return task


def main(url: str) -> None:
    agent = Agent(url, os.environ[KEY_VARIABLE])
    for incident in itertools.cycle(INCIDENTS):
        try:
            task = triage(agent, incident)
            time.sleep(_PAUSE_S)
            agent.close(task)
        except urllib3.exceptions.HTTPError as error:
            print(f"The triage agent was turned away: {error}", file=sys.stderr)
            time.sleep(_RETRY_S)


if __name__ == "__main__":
    main(sys.argv[1])
