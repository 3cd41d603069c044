"""Cache reads.

There is no separate store: the cache is the rows of earlier calls, found by a key.
"""

from datetime import timedelta

from orchestrator.codes import Effect
from orchestrator.lifecycle.task_accounts import account_marks
from orchestrator.lifecycle.task_transaction import TaskTransaction
from orchestrator.models import Call, ScopeGeneration
from plumbing import jsontext
from plumbing.db.sql import execute
from registry.policy.compiled import Tool
from registry.versions import policy_version

_NEXT_GENERATION = f"""
    INSERT INTO {ScopeGeneration._meta.db_table} AS known VALUES (%s, 1)
    ON CONFLICT (scope) DO UPDATE SET generation = known.generation + 1
"""


def cache_key(txn: TaskTransaction, tool: Tool, call: Call) -> str:
    """Return the call's cache key.

    It is blank if the tool is not cached, or a reviewer edited the call.
    """
    if not tool.spec.cache_ttl_s or call.unedited is not None:
        return ""
    task = txn.task
    generation = ScopeGeneration.objects.filter(scope=tool.scope).values_list("generation").first()
    parts = [task.agent, task.user_id, task.user_role, txn.policy.version, call.signature]
    person = [task.person_id] if task.person_id else []
    # What an MCP server answers may depend on the session's state.
    owner = task.session_owner(tool.upstream.sessions) if tool.upstream.kind == "mcp" else []
    return jsontext.digest([*parts, generation, *owner, *account_marks(task, tool), *person])


def cached_call(txn: TaskTransaction, tool: Tool, key: str) -> Call | None:
    if not key:
        return None
    fresh_since = txn.now - timedelta(seconds=tool.spec.cache_ttl_s)
    earlier = Call.objects.filter(cache_key=key, started_at__gt=fresh_since).exclude(cache_key="")
    return earlier.order_by("-started_at").first()


def invalidate_after_write(txn: TaskTransaction, call: Call, effect: Effect) -> None:
    """Drop the cached reads of a write's scope, since they may now return something new."""
    scope = policy_version(call.policy_version).tools[call.tool].scope
    if effect != Effect.NONE and scope in txn.policy.cached_scopes:
        execute(_NEXT_GENERATION, [scope])
