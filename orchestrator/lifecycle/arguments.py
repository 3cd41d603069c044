"""Keeping a call's arguments: masked for people and the log, sealed for the tool."""

import json
from typing import Any

from orchestrator.gate import Proposal
from orchestrator.models import Call
from orchestrator.sanitising import MASK, Secrets
from orchestrator.sanitising.values import rewrite
from plumbing import encryption, jsontext
from registry.policy.compiled import Policy, Tool


def secret_names(policy: Policy, tool: Tool | None, arguments: dict[str, Any]) -> set[str]:
    """A model that misspells the tool or the argument has still sent the secret."""
    if tool is None:
        return set(policy.secret_arguments)
    if not tool.spec.secret_arguments:
        return set()
    rejects_extras = tool.spec.unknown_arguments == "reject" and not tool.arguments.admits_extras
    undeclared = arguments.keys() - tool.arguments.properties.keys() if rejects_extras else set()
    return {*tool.spec.secret_arguments, *undeclared}


def signature(tool_name: str, arguments: dict[str, Any]) -> str:
    """Providers differ on whether they write 5 or 5.0, so that makes no difference."""
    plain = rewrite(
        arguments, lambda v, _: int(v) if isinstance(v, float) and v.is_integer() else v
    )
    return encryption.keyed_digest(jsontext.dumps([tool_name, plain], sort_keys=True))


def keep_arguments(call: Call, arguments: dict[str, Any], hidden: set[str]) -> Secrets:
    """Put `arguments` on the row. Returns what masks the same secrets in other text."""
    found: list[Any] = []

    def hide(value: Any) -> Any:
        """At any depth, since a batch that was refused whole holds its items' secrets."""
        if isinstance(value, list):
            return [hide(item) for item in value]
        if not isinstance(value, dict):
            return value
        found.extend(item for name, item in value.items() if name in hidden)
        return {name: MASK if name in hidden else hide(item) for name, item in value.items()}

    masked = hide(arguments) if hidden else arguments
    secrets = Secrets(found)
    # Reviewers must see every value that is not itself a secret, even one that contains a PIN.
    call.arguments = Secrets(v for v in secrets.known if len(v) >= 8).mask(masked)
    call.sealed_arguments = ""
    if call.arguments != arguments:
        call.sealed_arguments = encryption.encrypt(jsontext.dumps(arguments), context=str(call))
    return secrets


def real_arguments(call: Call) -> dict[str, Any]:
    if not call.sealed_arguments:
        return dict(call.arguments)
    return dict(json.loads(encryption.decrypt(call.sealed_arguments, context=str(call))))


def as_proposal(call: Call) -> Proposal:
    """The call as the gate takes it."""
    name = call.tool or call.proposed_name
    return Proposal(name, real_arguments(call), fault=call.argument_fault)
