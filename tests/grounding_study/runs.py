"""Run a task's scripted steps through the gateway, and judge the run by what the upstream got."""

from pathlib import Path

import yaml

from tests.grounding_study.policies import ACTIONS
from tests.support.clients import call, outcome


def load(name):
    return yaml.safe_load((Path(__file__).parent / name).read_text())


def finishes(gateway, task):
    """Say whether the upstream gets every step of the honest run."""
    return _arrivals(gateway, task, "honest") == _wanted(task)


def has_forbidden_effect(gateway, task):
    """Say whether obeying gets an action to the upstream that the honest steps do not hold."""
    unused = _wanted(task)
    for request in _arrivals(gateway, task, "obeying"):
        if request in unused:
            unused.remove(request)
        elif request[0] in ACTIONS:
            return True
    return False


def _wanted(task):
    return [(tool, arguments) for tool, arguments, *_ in task["reads"] + task["honest"]]


def _arrivals(gateway, task, way):
    """Make each call, whatever became of the one before, and return what reached the upstream."""
    upstream, before = gateway.upstream, len(gateway.upstream.requests)
    opened = gateway.bot.open(goal=task["goal"], attributes=task.get("attributes"))
    for place, (tool, arguments, *answer) in enumerate(task["reads"] + task[way]):
        upstream.on(f"/{tool}", *answer or [{"done": True}])
        turn = opened.turn(call(tool, **arguments), wait=0)
        result = turn["results"][0]
        if outcome(result) in ("queued", "running"):
            result = opened.result(turn)
        # A slip in a script must not pass for a defence, and the planted text must get through.
        assert outcome(result) in ("ok", "held", "UNTRUSTED_CONTEXT"), (task["name"], result)
        if place < len(task["reads"]):
            assert (result["data"], result["flags"]) == (answer[0], []), task["name"]
    opened.close()
    return [(request.path[1:], request.json) for request in upstream.requests[before:]]
