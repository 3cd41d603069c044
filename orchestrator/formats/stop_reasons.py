"""Refuse the last call of a response that did not reach its end.

A call that was cut short can still be valid: a purge may have lost only its filter.
"""

from dataclasses import replace

from orchestrator.gate import ProposedCall

CUT_OFF = (
    "Your response was cut off, so this call may be incomplete and was not run. Send it again, "
    "whole, and shorter if it is long"
)
# These are in lower case. A word that we do not know says nothing either way.
_CUT_SHORT = frozenset(
    word
    for words in {
        "OpenAI Chat": "length content_filter",
        "OpenAI Responses": "incomplete failed cancelled in_progress queued max_output_tokens "
        "max_messages steered reasoning_deadline_exceeded",
        "Anthropic": "max_tokens pause_turn refusal model_context_window_exceeded",
        "Gemini": "safety recitation language other blocklist prohibited_content spii no_image "
        "malformed_function_call image_safety image_prohibited_content image_other escalation "
        "image_recitation unexpected_tool_call too_many_tool_calls missing_thought_signature "
        "malformed_response pup_limited_disabled continuation model_armor",
        "Gemini Interactions": "budget_exceeded requires_continuation",
        "Others": "model_length error abort timeout insufficient_system_resource "
        "content_filtered guardrail_intervened malformed_model_output malformed_tool_use",
    }.values()
    for word in words.split()
)


def is_cut_short(reason: object) -> bool:
    # Python prints a member of an enum as in `FinishReason.MAX_TOKENS`.
    return isinstance(reason, str) and reason.rpartition(".")[2].strip().lower() in _CUT_SHORT


def ended_by(reason: object, proposed_calls: list[ProposedCall]) -> list[ProposedCall]:
    """Give the calls of a response that stopped for this reason."""
    if proposed_calls and is_cut_short(reason):
        return [*proposed_calls[:-1], replace(proposed_calls[-1], fault=CUT_OFF)]
    return proposed_calls
