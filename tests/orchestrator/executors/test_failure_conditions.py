"""An upstream's `failure_when` finds failures, spares ordinary replies, and never guesses."""

import pytest

from orchestrator.executors import Attempt, AttemptStatus
from orchestrator.executors.failure_when import apply_failure_when
from plumbing import jsontext
from registry.policy.faults import InvalidPolicy
from tests.support.policies import read, write
from tests.support.policy_files import compiled

NOT_OK, ERRORS = "result.ok == false", "size(result.errors) > 0"
FAILED, FINE, UNCLEAR = AttemptStatus.DECLINED, AttemptStatus.ANSWERED, AttemptStatus.UNREADABLE


def status(condition, body, tool=None, **attempt):
    policy = compiled(tool or read(), upstream={"failure_when": condition})
    [only] = policy.tools.values()
    return apply_failure_when(only, Attempt(AttemptStatus.ANSWERED, body=body, **attempt)).status


@pytest.mark.parametrize(
    ("condition", "body", "expected"),
    [
        (NOT_OK, {"ok": False}, FAILED),
        (NOT_OK, '\ufeff{"ok": false}', FAILED),
        (NOT_OK, {"ok": False, "error": "a\0b"}, FAILED),
        (NOT_OK, '{"ok": false, "score": NaN}', FAILED),
        (NOT_OK, {"ok": True}, FINE),
        (NOT_OK, jsontext.loads('{"ok": true, "a": [1e400, 2e400, 10.10]}'), FINE),
        *[(NOT_OK, body, FINE) for body in ({}, [{"ok": False}], "words", "", None, 7)],
        (NOT_OK, '{"ok": false, "ok": true}', UNCLEAR),
        (ERRORS, {"errors": ["no"]}, FAILED),
        (ERRORS, {"errors": None}, FINE),
        ('result["ok"] == false', {"ok": False}, FAILED),
        ('result["ok"] == false', [1], FINE),
        ("result[0].ok == false", [], FINE),
        (f"{NOT_OK} || {ERRORS}", {"errors": [1]}, FAILED),
        ("!has(result.ok) || !result.ok", {"id": 1}, FAILED),
        ("type(result) != map", "<html>Sign in</html>", FAILED),
        ('result.startsWith("ERR")', "ERR 5", FAILED),
        ('result.startsWith("ERR")', {"id": 1}, FINE),
        ('result.log.endsWith("failed")', {"log": "a\0 failed"}, FAILED),
        ("result.code > 0", jsontext.loads('{"code": 1e-400}'), FAILED),
        ("result.error", {"error": "no"}, UNCLEAR),
        ("result.rows.exists(row, row == 1)", {"rows": [0] * 11_000}, UNCLEAR),
        ("result.a.exists(x, x in result.b)", {"a": [0] * 5000, "b": [1] * 5000}, UNCLEAR),
    ],
)
def test_a_whole_reply(condition, body, expected):
    assert status(condition, body) == expected


@pytest.mark.parametrize(
    ("condition", "start", "expected"),
    [
        (NOT_OK, '{"ok": true, "rows": [1, 2', FINE),
        (NOT_OK, '{"id": {"ok": true},\n "ok" : false, "rows": [1, 2', FAILED),
        (NOT_OK, '{"rows": [{"ok": true}, 2', UNCLEAR),
        (NOT_OK, '[{"ok": false}, 2', FINE),
        (NOT_OK, "a,b\n1,2", FINE),
        ("result.code == 500", '{"code": 50', UNCLEAR),
        ('result.endsWith("failed")', "a long log", UNCLEAR),
    ],
)
def test_a_reply_that_was_capped(condition, start, expected):
    assert status(condition, start, capped=True) == expected


def test_an_unclear_reply_does_not_prove_that_a_write_took_effect():
    assert status(NOT_OK, '{"rows": [', write(), capped=True) == AttemptStatus.ERRORED


@pytest.mark.parametrize(
    ("condition", "texts", "expected"),
    [
        (NOT_OK, ['{"ok": false}', "Try again later."], FAILED),
        (NOT_OK, ['{"ok": false}', '{"took_ms": 7}'], FAILED),
        (NOT_OK, ['{"ok": false}', '{"ok": false, "hint": "Sign in."}'], FAILED),
        (NOT_OK, ['{"job": 1, "ok": true}', '{"job": 2, "ok": false}'], FINE),
        (f"{NOT_OK} || {ERRORS}", ['{"errors": ["denied"]}', '{"ok": true}'], FAILED),
        ('"error" in result', ['{"error": "denied"}', '{"took_ms": 7}'], FAILED),
    ],
)
def test_blocks_report_a_failure_unless_a_read_lists_mixed_items(condition, texts, expected):
    result = {"content": [{"type": "text", "text": text} for text in texts]}
    assert status(condition, "\n".join(texts), mcp_result=result) == expected
    assert status(condition, "\n".join(texts), write(), mcp_result=result) == FAILED


def test_a_download_is_not_judged():
    assert status("!has(result.ok)", {"bytes": 3}, attachments=[{"type": "image"}]) == FINE


@pytest.mark.parametrize(
    ("upstream", "fault"),
    [
        ({"failure_when": "result.ok =="}, "Line 1, column"),
        ({"failure_when": "reply.ok == false"}, "can read result"),
        ({"failure_when": "size(result)"}, "true or false"),
        ({"failure_when": NOT_OK, "kind": "python", "url": ""}, "http or mcp"),
    ],
)
def test_a_condition_that_cannot_work_is_not_published(upstream, fault):
    with pytest.raises(InvalidPolicy, match=f"failure_when.*{fault}"):
        compiled(upstream=upstream)
