"""Execute SQL tools. Each is one fixed statement with bound parameters, in its own transaction."""

import base64
import json
import math
import os
import time
from datetime import date
from datetime import time as time_of_day
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import psycopg
from psycopg import errors
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from orchestrator.executors.base import (
    MAX_RESPONSE_BYTES,
    Attempt,
    AttemptStatus,
    Execution,
    interrupted,
)
from plumbing.http import addresses
from registry.policy.binding_checks import SQL_PARAMETER

Connection = psycopg.Connection[dict[str, Any]]

_CONFLICTS = (errors.SerializationFailure, errors.DeadlockDetected)
# After these, a COMMIT has certainly failed. After any other, such as a pooler's, it may not have.
_ROLLBACKS = (*_CONFLICTS, errors.IntegrityError, errors.RaiseException)

# Whoever writes a tool's statement could use such a role to run programs on the server.
_SETUP = """
    SELECT set_config('statement_timeout', %s, true),
           pg_has_role(session_user, 'pg_execute_server_program', 'member')
           OR pg_has_role(session_user, 'pg_write_server_files', 'member')
           OR pg_has_role(session_user, 'pg_read_server_files', 'member') AS reaches_the_server
"""


def execute(execution: Execution) -> Attempt:
    execution.track_sending()
    try:
        connection = _connect(execution)
    except (psycopg.OperationalError, OSError) as error:
        if any(words in str(error) for words in ("authentication failed", 'role "', "password")):
            return Attempt(AttemptStatus.UNAUTHORISED, sent=False, label="the login failed")
        return interrupted(execution, timed_out=time.monotonic() >= execution.deadline)
    try:
        return _transact(connection, execution)
    except errors.QueryCanceled:
        return interrupted(execution, timed_out=True)
    except psycopg.Error as error:
        if connection.broken or not (execution.progress.undoable or isinstance(error, _ROLLBACKS)):
            return interrupted(execution, timed_out=False)
        # The error's detail would quote rows that the tool does not return.
        said = error.diag.message_primary or str(error)
        attempt_status = (
            AttemptStatus.STALE if isinstance(error, _CONFLICTS) else AttemptStatus.DECLINED
        )
        return Attempt(
            attempt_status, body=said, label="the database rolled it back", no_effect=True
        )
    finally:
        # Closing rolls back whatever was not committed.
        connection.close()


def _connect(execution: Execution) -> Connection:
    url = urlsplit(execution.tool.upstream.url)
    host, port = (
        unquote(url.netloc.rpartition("@")[2].removesuffix(f":{url.port}").strip("[]")),
        url.port or 5432,
    )
    found = [] if host.startswith("/") else addresses.resolve(host, port)
    options: dict[str, Any] = dict(parse_qsl(url.query))
    return psycopg.connect(
        host=",".join([host] * max(1, len(found))),
        hostaddr=",".join(found),
        port=port,
        user=unquote(url.username or ""),
        dbname=unquote(url.path.strip("/")),
        # Never blank, or the library would try this machine's own passwords.
        password=execution.authorisation.secret or os.urandom(8).hex(),
        connect_timeout=math.ceil(execution.tool.timeout_s),
        application_name="callwarden",
        row_factory=dict_row,
        **options,
    )


def _transact(connection: Connection, execution: Execution) -> Attempt:
    connection.read_only, execution.progress.undoable = execution.tool.is_read, True
    # This is a little short of our own limit, so that the server is the one to stop the statement.
    limit_ms = max(1, int((execution.deadline - time.monotonic()) * 950))
    setup = connection.execute(_SETUP, [str(limit_ms)]).fetchone()
    if not setup or setup["reaches_the_server"]:
        return Attempt(AttemptStatus.UNAUTHORISED, sent=False, label="its role is too powerful")
    execution.progress.sent = True
    results = [
        _run(connection, execution, each) for each in execution.items or [execution.arguments]
    ]
    execution.progress.undoable = False
    connection.commit()
    return Attempt(AttemptStatus.ANSWERED, body=results if execution.items else results[0])


def _run(connection: Connection, execution: Execution, arguments: dict[str, Any]) -> dict[str, Any]:
    sql = execution.tool.spec.sql
    assert sql
    values = {name: arguments.get(name) for name in SQL_PARAMETER.findall(sql.statement)}
    parameters = {name: Jsonb(v) if isinstance(v, dict) else v for name, v in values.items()}
    if execution.tool.is_read:
        # With a server-side cursor, rows past the cap are never computed or sent.
        reader = connection.cursor("rows")
        reader.itersize = min(sql.max_rows + 1, 100)
        with reader:
            return _rows(reader.execute(sql.statement, parameters), sql.max_rows)
    # Preparing it makes the server refuse more than one statement.
    cursor = connection.execute(sql.statement, parameters, prepare=True)
    changed = {"rows_changed": max(0, cursor.rowcount)}
    return changed | _rows(cursor, sql.max_rows) if cursor.description else changed


def _rows(cursor: Any, most: int) -> dict[str, Any]:
    rows: list[Any] = []
    size = 0
    for row in cursor:
        text = json.dumps(row, default=_as_text)
        if len(rows) == most or (size := size + len(text)) > MAX_RESPONSE_BYTES:
            return {"more_rows": True, "rows": rows}
        rows.append(json.loads(text, parse_constant=str))
    return {"rows": rows}


def _as_text(value: Any) -> str:
    """Write a value that JSON lacks as text. That includes decimals, which a float would round."""
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, date | time_of_day) else str(value)
