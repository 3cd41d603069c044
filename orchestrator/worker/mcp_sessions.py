"""Choose the MCP session for a call, wait for it to open, and notice when it is a new one."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from django.utils import timezone

from orchestrator.executors.mcp import hub_request
from orchestrator.lifecycle.task_accounts import account_id, account_marks
from orchestrator.models import SessionUse, Task
from plumbing import jsontext
from plumbing.db import pool
from plumbing.http.outbound import ExchangeFailed, Progress
from plumbing.mcp.hub_client import SessionKey, ask_hub, ready_mark
from registry.keyed_digests import keyed_digest
from registry.policy.compiled import Policy, Tool
from registry.upstreams.auth import authorise

logger = logging.getLogger(__name__)

# A job waits no longer than this at a time, or the scheduler would take it for lost.
_WAIT_S = 1.5
_TOKEN_S = 2
_USES_KEPT_FOR = timedelta(days=30)


def server_key(tool: Tool) -> SessionKey:
    """Return the key of a session without an owner, which only lists tools."""
    parts = [part and part.document() for part in (tool.auth, tool.upstream.tls)]
    # Two upstreams that are written alike can still have different accounts.
    logins = [tool.login.key] if tool.login else []
    return SessionKey(jsontext.digest([tool.upstream.address, *parts, *logins])[:32])


def session_key(tool: Tool, task: Task) -> SessionKey | None:
    if tool.upstream.kind != "mcp":
        return None
    owner = [*task.session_owner(tool.upstream.sessions), *account_marks(task, tool)]
    return replace(server_key(tool), owner=jsontext.digest(owner)[:32])


@dataclass(frozen=True)
class Opening:
    """This is a session that a call must wait for. No tool's timeout pays for that wait."""

    policy: Policy
    tool: Tool
    session: SessionKey
    account_id: int | None

    def wait(self) -> bool:
        """Have the session opened, and say whether that has ended, in success or not."""
        tool = self.tool
        try:
            deadline = time.monotonic() + _TOKEN_S
            access = authorise(
                tool.upstream,
                tool.auth,
                published=self.policy,
                deadline=deadline,
                account_id=self.account_id,
            )
        except Exception as error:
            # The call's own attempt meets the same fault, and reports it.
            logger.debug("Could not open a session with %s: %s", tool.upstream.name, error)
            return True
        request = hub_request(tool, self.session, access, time.monotonic() + _WAIT_S)
        pool.release()
        try:
            ask_hub(replace(request, only_open=True), Progress())
        except ExchangeFailed as failed:
            return not failed.timed_out
        return True


def opening_for(policy: Policy, tool: Tool, task: Task) -> Opening | None:
    session = session_key(tool, task)
    if session is None or ready_mark(session).exists():
        return None
    return Opening(policy, tool, session, account_id(task, tool.login))


def note_use(task: Task, session: SessionKey, session_id: str, now: datetime) -> bool:
    """Record that a session answered this caller, and say whether another did the last time."""
    key = keyed_digest(jsontext.dumps([session.server, session.owner, task.session_owner("user")]))
    before = SessionUse.objects.filter(key=key).values_list("session_id", flat=True).first()
    if before != session_id:
        SessionUse.objects.bulk_create(
            [SessionUse(key, session_id, now)],
            update_conflicts=True,
            update_fields=["session_id", "since"],
            unique_fields=["key"],
        )
    return before not in (None, session_id)


def forget_old_uses() -> None:
    SessionUse.objects.filter(since__lt=timezone.now() - _USES_KEPT_FOR).delete()
