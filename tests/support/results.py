"""These helpers pass a tool's answer through the sanitiser, without an installation."""

from dataclasses import replace

from orchestrator.executors.http import attempt_for
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call
from orchestrator.results import observations
from orchestrator.results.outcomes import outcome_of
from tests.support.policies import read
from tests.support.policy_files import compiled


def sanitised(body, status=200, **tool):
    """Return the outcome of a read whose upstream answered with this parsed body and status."""
    attempt = replace(attempt_for(status), body=body)
    return outcome_of(compiled(read(**tool)).tools["get"], [attempt], Secrets())


def code_of(result):
    """Return an outcome in one word: "ok" or its error code."""
    return result.failure.code if result.failure else "ok"


def observation(result):
    """Return the text that the model is shown for an outcome. The row is never saved."""
    return observations.of_call(Call(state=result.state, **result.columns()), None).text


def all_text(result):
    """Return all that is stored, logged or shown of an outcome, as one text."""
    return f"{result.columns()} {result.summary()} {observation(result)}"
