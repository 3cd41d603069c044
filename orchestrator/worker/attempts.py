"""Make one attempt at an upstream, and turn whatever goes wrong into an `Attempt`."""

import logging
from contextlib import suppress
from dataclasses import replace

from celery.exceptions import SoftTimeLimitExceeded

from orchestrator.executors import Attempt, AttemptStatus, Execution, execute
from orchestrator.executors.base import interrupted
from orchestrator.masking.secrets import Secrets
from orchestrator.worker import fixed_arguments
from orchestrator.worker.time_limits import SoftLimit
from plumbing import deadlines
from plumbing.db import pool
from plumbing.db.outages import DATABASE_DOWN, cause_of
from plumbing.http.addresses import ForbiddenAddress, PrivateAddress
from plumbing.http.outbound import ExchangeFailed, Progress
from registry.policy.compiled import Policy
from registry.upstreams.auth import authorise, forget_token
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.drift import record_definition
from registry.upstreams.logins.accounts import NotConnected
from registry.upstreams.token_endpoints import TokenRefused

logger = logging.getLogger(__name__)

_UNLISTED = "its command is not in the worker's CALLWARDEN_STDIO_COMMANDS or data folder"
_NOT_CONNECTED = "it did not answer in time, in DNS or while connecting"


def make_attempt(policy: Policy, execution: Execution, limit: SoftLimit) -> Attempt:
    """Send the call once. A refused token is forgotten, and a changed pinned tool is recorded."""
    tried = _try(policy, execution, limit)
    tried = replace(
        tried, has_new_token=tried.token_refused and bool(execution.authorisation.token)
    )
    if execution.tool.acts_as_user:
        tried = _about_one_user(tried)
    if tried.cause:
        cause = Secrets(execution.authorisation.sensitive).mask_text(tried.cause)
        logger.error("Upstream %s: %s", execution.tool.upstream.name, cause)
        tried = replace(tried, cause=cause)
    # The next attempt would notice either again, and this one's outcome must not be lost.
    with suppress(*DATABASE_DOWN):
        # A client's next token may have more rights. An account's is refreshed only after a 401.
        if tried.token_refused or (
            tried.status == AttemptStatus.UNAUTHORISED and not execution.tool.login
        ):
            forget_token(execution.authorisation)
        # A server may describe a tool otherwise to one user, which must not stop everybody's calls.
        if tried.status == AttemptStatus.CHANGED and not execution.tool.acts_as_user:
            record_definition(execution.tool, tried.definition)
    return tried


def _about_one_user(tried: Attempt) -> Attempt:
    """Tell what concerns only this user's account from a fault that staff must mend."""
    if tried.status == AttemptStatus.UNAUTHORISED and tried.http_status:
        status = AttemptStatus.NOT_CONNECTED if tried.token_refused else AttemptStatus.NOT_ALLOWED
        return replace(tried, status=status, cause="")
    if tried.status == AttemptStatus.CHANGED and tried.definition is None:
        return replace(tried, status=AttemptStatus.NOT_ALLOWED, label="it is not offered the tool")
    if tried.status == AttemptStatus.CHANGED:
        return replace(tried, cause="It describes a tool otherwise than when that was imported.")
    return tried


def _try(policy: Policy, execution: Execution, limit: SoftLimit) -> Attempt:
    tool, execution.progress, is_authorised = execution.tool, Progress(), False
    try:
        execution.authorisation = authorise(
            tool.upstream,
            tool.auth,
            published=policy,
            deadline=execution.deadline,
            account_id=execution.account_id,
        )
        is_authorised = True
        fixed_arguments.fill_in(execution)
        pool.release()
        return limit.run(lambda: _execute(execution))
    except ExchangeFailed as failed:
        tried = interrupted(execution, timed_out=failed.timed_out, cause=failed.cause)
        if tool.login and not is_authorised and tried.status != AttemptStatus.STOPPED:
            label = "its sign-in server gave no new token"
            return replace(tried, label=label, concerns_one_account=tool.acts_as_user)
        return tried
    except (ForbiddenAddress, PrivateAddress) as error:
        sent, label = execution.progress.sent, "its address is refused"
        return Attempt(AttemptStatus.FORBIDDEN, sent=sent, label=label, cause=str(error))
    except CredentialUnavailable as error:
        if isinstance(error, NotConnected) and tool.acts_as_user:
            label = f"their sign-in at {tool.upstream.name} has ended"
            cause = str(error.__cause__ or "")
            return Attempt(AttemptStatus.NOT_CONNECTED, sent=False, label=label, cause=cause)
        label = "it was given no token" if isinstance(error, TokenRefused) else "none is set"
        if isinstance(error, NotConnected):
            label = "an admin has to connect its account"
        if tool.upstream.command and not isinstance(error, fixed_arguments.ArgumentUnavailable):
            label = _UNLISTED
        return Attempt(AttemptStatus.UNAUTHORISED, sent=False, label=label, cause=str(error))
    except (SoftTimeLimitExceeded, deadlines.Stopping):
        is_stuck = not (execution.progress.sent or deadlines.is_stopping())
        return interrupted(execution, timed_out=True, cause=_NOT_CONNECTED * is_stuck)
    except DATABASE_DOWN as error:
        label = "its database is unavailable"
        return Attempt(
            AttemptStatus.STOPPED, execution.progress.sent, label=label, cause=cause_of(error)
        )
    except Exception:
        logger.exception("The executor failed on call %s.", execution.call_id)
        return interrupted(execution, timed_out=False)


def _execute(execution: Execution) -> Attempt:
    # From here on, only the executor can vouch that nothing was sent.
    execution.progress.start_sending()
    return execute(execution)
