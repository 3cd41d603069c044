"""No part of an MCP result escapes the caps, and what they leave out is named."""

import json

import pytest

from orchestrator.executors import Attempt, AttemptStatus
from orchestrator.masking.secrets import Secrets
from orchestrator.results.outcomes import outcome_of
from plumbing.jsontext import Flaw
from tests.support.policies import write
from tests.support.policy_files import compiled
from tests.support.results import code_of, observation


def cleaned(status=AttemptStatus.ANSWERED, **result):
    attempt = Attempt(status, body=result.get("structuredContent", ""), mcp_result=result)
    return outcome_of(compiled(write()).tools["put"], [attempt], Secrets())


def size(outcome):
    content = outcome.content
    return len(json.dumps([content.mcp_result, content.attachments, outcome.upstream_message]))


@pytest.mark.parametrize("meta", ["x" * 20_000, Flaw("is too long")])
def test_a_blocks_text_outlives_details_that_cannot_be_passed_on(meta):
    outcome = cleaned(content=[{"type": "text", "text": "Order 7 is paid", "_meta": {"n": meta}}])
    assert "Order 7 is paid" in observation(outcome)
    assert "_meta of 1 block" in observation(outcome)
    assert size(outcome) < 1000


def test_the_details_of_many_blocks_are_capped_together():
    outcome = cleaned(content=[{"type": "text", "text": "a", "_meta": {"n": "x" * 9000}}] * 700)
    assert size(outcome) < 150_000
    assert "_meta of 689 blocks" in observation(outcome)


def test_a_long_key_is_not_kept_whole():
    outcome = cleaned(content=[], structuredContent={"a": 1, "k" * 500_000: 2})
    assert outcome.content.mcp_result["structuredContent"] == {"a": 1}


def test_only_the_ends_of_a_huge_error_are_read():
    text = "It began. " + "word " * 1_000_000 + "It failed."
    outcome = cleaned(AttemptStatus.DECLINED, content=[{"type": "text", "text": text}])
    assert outcome.upstream_message.startswith("It began.")
    assert outcome.upstream_message.endswith(
        "It failed.\n[The whole error had 5,000,020 characters]"
    )
    assert size(outcome) < 3000


def test_a_reply_that_cannot_be_cleaned_does_not_hide_what_the_write_did():
    outcome = cleaned(content=[{"type": "text", "text": None}])
    assert code_of(outcome) == "INVALID_RESULT"
    assert outcome.effect == "done"
