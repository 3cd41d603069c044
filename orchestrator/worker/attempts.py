"""Make one attempt at an upstream, and turn whatever goes wrong into an `Attempt`."""

import logging

from celery.exceptions import SoftTimeLimitExceeded

from orchestrator.executors import Attempt, AttemptStatus, Execution, execute
from orchestrator.executors.base import interrupted
from orchestrator.masking.secrets import Secrets
from orchestrator.worker import fixed_arguments
from orchestrator.worker.time_limits import SoftLimit
from plumbing.http.addresses import ForbiddenAddress
from plumbing.http.outbound import ExchangeFailed, Progress
from registry.policy.compiled import Policy
from registry.upstreams.auth import authorise, forget_token
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.drift import record_definition
from registry.upstreams.oauth_tokens import TokenRefused

logger = logging.getLogger(__name__)

_UNLISTED = "its command is not in the worker's CALLWARDEN_STDIO_COMMANDS"


def make_attempt(policy: Policy, execution: Execution, limit: SoftLimit) -> Attempt:
    """Send the call once. A refused token is forgotten, and a changed pinned tool is recorded."""
    tried = _try(policy, execution, limit)
    if tried.cause:
        cause = Secrets(execution.authorisation.sensitive).mask_text(tried.cause)
        logger.error("Upstream %s: %s", execution.tool.upstream.name, cause)
    if tried.status == AttemptStatus.UNAUTHORISED:
        forget_token(execution.authorisation)
    if tried.status == AttemptStatus.CHANGED:
        record_definition(execution.tool, tried.definition)
    return tried


def _try(policy: Policy, execution: Execution, limit: SoftLimit) -> Attempt:
    tool, execution.progress = execution.tool, Progress()
    try:
        execution.authorisation = authorise(
            tool.upstream, tool.auth, published=policy, deadline=execution.deadline
        )
        fixed_arguments.fill_in(execution)
        # From here on, only the executor can vouch that nothing was sent.
        execution.progress = Progress(sent=True)
        with limit.armed():
            return execute(execution)
    except ExchangeFailed as failed:
        return interrupted(execution, timed_out=failed.timed_out, cause=failed.cause)
    except ForbiddenAddress as error:
        sent, label = execution.progress.sent, "its address is refused"
        return Attempt(AttemptStatus.FORBIDDEN, sent=sent, label=label, cause=str(error))
    except CredentialUnavailable as error:
        label = "it was given no token" if isinstance(error, TokenRefused) else "none is set"
        if tool.upstream.command and not isinstance(error, fixed_arguments.ArgumentUnavailable):
            label = _UNLISTED
        return Attempt(AttemptStatus.UNAUTHORISED, sent=False, label=label, cause=str(error))
    except SoftTimeLimitExceeded:
        return interrupted(execution, timed_out=True)
    except Exception:
        logger.exception("The executor failed on call %s.", execution.call_id)
        return interrupted(execution, timed_out=False)
