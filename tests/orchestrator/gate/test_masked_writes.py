"""The gate refuses a write that holds a mask which the agent was shown."""

import json

import pytest

from orchestrator.gate import History, ProposedCall
from orchestrator.masking.masks import REMOVED
from tests.support.gate import gate_task, verdict
from tests.support.policies import read, write


def decided(tool, text, *shown):
    call = ProposedCall(tool, {"path": "a.env", "text": text})
    return gate_task(read(), write()).decide(call, History(masks_shown=shown))


@pytest.mark.parametrize(
    ("mask", "switch"),
    [
        ("[secret]", "mask_secrets: false"),
        (REMOVED, "filter_instructions: false"),
        *((mask, "mask_personal_data: false") for mask in ("[e-mail]", "[phone]", "[card]")),
    ],
)
def test_the_refusal_names_the_mask_the_argument_and_the_ways_on(mask, switch):
    decision = decided("put", f"a = {mask}", mask)
    assert verdict(decision) == "INVALID_ARGUMENTS"
    assert decision.causes == ("text",)
    assert all(part in decision.refusal.message for part in (mask, "Edit round", switch))


@pytest.mark.parametrize(
    "text",
    [
        [{"new": "[secret]"}],
        {"[secret]": 1},
        json.dumps({"a": "[secret]"}),
        r'{"a": "\u005bsecret\u005D"}',
        r"\[secret\]",
        "a=%5Bsecret%5D",
    ],
)
def test_a_mask_is_found_at_any_depth_and_escaped(text):
    assert verdict(decided("put", text, "[secret]")) == "INVALID_ARGUMENTS"


def test_a_read_and_a_mask_that_was_never_shown_go_through():
    assert verdict(decided("get", "[secret]", "[secret]")) == "ok"
    assert verdict(decided("put", "[secret]")) == "ok"
    assert verdict(decided("put", "[phone]", "[secret]")) == "ok"
