"""Check the whole log in a job, and say how the last check went. The console's badge shows it."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from django.utils import timezone
from redis import RedisError

from audit.chain import check_results, signing
from audit.chain.check_results import CheckResult
from audit.chain.verification import ChainError
from audit.sealing import database_check
from plumbing import jobs
from plumbing.redis_connection import redis_client

INTERVAL_S = 6 * 3600
# A good result counts only for this long, so that it is noticed when the checks stop. A fault
# counts until a later check passes.
PASS_LASTS = timedelta(seconds=2 * INTERVAL_S)
_ASK_AGAIN_S = 3600
_JOB_NAME = "callwarden.verify_log"
# This key only spaces the jobs out. If Redis loses it, it has probably lost the job too.
_SENT_KEY = f"{_JOB_NAME}:asked"


class CheckStatus(NamedTuple):
    """The status holds the last check's result, and whether that still counts."""

    result: CheckResult | None
    has_lapsed: bool = False
    # A newer check has been asked for, and has not ended.
    is_pending: bool = False

    @property
    def passes(self) -> bool:
        return bool(self.result and self.result.head and not self.has_lapsed)


def status() -> CheckStatus:
    if (result := check_results.latest()) is None:
        return CheckStatus(None)
    has_lapsed = not result.fault and timezone.now() - result.at > PASS_LASTS
    return CheckStatus(result, has_lapsed, (check_results.requested_at() or result.at) > result.at)


def request_check() -> None:
    check_results.save_request()
    with suppress(RedisError):
        redis_client().set(_SENT_KEY, 1, ex=_ASK_AGAIN_S)
    jobs.send(_JOB_NAME, [], expires=INTERVAL_S)


def send_job_if_due() -> None:
    """Send the job again while a check is owed, in case Redis has lost it."""
    last = status()
    if last.result is None or last.has_lapsed or last.is_pending:
        with suppress(RedisError):
            if redis_client().set(_SENT_KEY, 1, nx=True, ex=_ASK_AGAIN_S):
                jobs.send(_JOB_NAME, [], expires=INTERVAL_S)


@jobs.job(_JOB_NAME)
def check_log() -> None:
    began_at = timezone.now()
    try:
        findings = database_check.examine_database(signing.trusted_keys(), signing.known_head())
        findings.require_sound()
    except ChainError as broken:
        check_results.save_fault(broken)
    else:
        check_results.save_pass(findings, began_at=began_at)
