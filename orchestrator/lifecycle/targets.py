"""Store a call's target, and load it for the gate."""

from typing import Any

from orchestrator.gate import Target
from orchestrator.models import Call, LookUp
from plumbing import encryption, jsontext
from plumbing.jsonwalk import rewrite
from registry.keyed_digests import keyed_digest
from registry.policy.compiled import Tool


def read_arguments(tool: Tool, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with which a tool's preview reads the target of this call."""
    assert tool.spec.preview
    given, sources = tool.fixed.merge(arguments), tool.spec.preview.arguments
    return {name: given[source] for name, source in sources.items() if source in given}


def request_of(tool: Tool, arguments: dict[str, Any]) -> str:
    """Digest a look-up, since an edit or a publish can give a call another target."""
    assert tool.spec.preview
    asked = [tool.spec.preview.tool, rewrite(read_arguments(tool, arguments), _one_spelling)]
    return keyed_digest(jsontext.dumps(asked, sort_keys=True))


def _one_spelling(value: Any, _: str) -> Any:
    # A model must not get past a target's queue by writing 1.0 or "1" for 1.
    return jsontext.digits(value) if jsontext.is_number(value) else value


def encrypted(look_up: LookUp, value: Any) -> str:
    return encryption.encrypt(jsontext.dumps(value), context=str(look_up))


def target_in(look_up: LookUp | None, tool: Tool, arguments: dict[str, Any]) -> Target | None:
    """Return what a look-up found, if that is the target of this call to this tool."""
    if not (look_up and tool.spec.preview) or look_up.request != request_of(tool, arguments):
        return None
    if look_up.fault:
        return Target(fault=look_up.fault, retryable=look_up.retryable)
    text = encryption.decrypt(look_up.encrypted_target, context=str(look_up))
    return Target(jsontext.restore(text))


def look_up_of(call: Call) -> LookUp | None:
    return LookUp.objects.filter(call=call.id).first()


def outdate(call: Call, tool: Tool | None) -> None:
    """Have the target read again for a call that has waited, and for those that it takes along."""
    readings = LookUp.objects.filter(call=call.id)
    if call.batch_id and tool and tool.sends_batch_whole(fail_fast=call.fail_fast):
        readings = LookUp.objects.filter(call__turn=call.turn_id, call__batch=call.batch_id)
    readings.update(read_at=None, busy_until=None, due_at=None)
