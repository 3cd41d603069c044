"""Store a call's arguments twice: masked for people and the log, and encrypted for the tool."""

from typing import Any

from orchestrator.gate import ProposedCall
from orchestrator.masking.arguments import masked_arguments, values_under
from orchestrator.masking.secret_names import SecretNames
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call, Kind
from plumbing import encryption, jsontext
from plumbing.jsonwalk import rewrite
from registry.keyed_digests import keyed_digest
from registry.policy.compiled import Policy, Tool
from registry.versions import policy_version


def secret_names(policy: Policy, tool: Tool | None, arguments: dict[str, Any]) -> SecretNames:
    """Return the argument names to mask.

    The set is wider for an unknown tool or argument, because a model that misspells either has
    still sent the secret.
    """
    if tool is None:
        return SecretNames(policy.secret_arguments)
    names, declared = tool.secret_names, tool.arguments.properties
    rejects_extras = tool.spec.unknown_arguments == "reject" and not tool.arguments.admits_extras
    strays = [name for name in arguments if name not in declared] if rejects_extras else []
    return SecretNames(names, declared, strays=strays if names else [])


def secret_values(tool: Tool, arguments: dict[str, Any]) -> list[Any]:
    """Return the secret arguments' values in an admitted call, however their names are spelt."""
    hidden = SecretNames(tool.secret_names, tool.arguments.properties)
    return values_under(arguments, hidden) if hidden else []


def signature(tool_name: str, arguments: dict[str, Any]) -> str:
    """Digest a tool and its arguments, so that equal calls can be found.

    Providers differ on whether they write 5 or 5.0, so that makes no difference.
    """
    plain = rewrite(arguments, _by_value)
    return keyed_digest(jsontext.dumps([tool_name, plain], sort_keys=True))


def _by_value(scalar: Any, _: str) -> Any:
    """Return one spelling for each value. For what a float holds, it is the one in stored rows."""
    if isinstance(scalar, int) and not -(2**63) <= scalar < 2**63:
        scalar = jsontext.Number(str(scalar))
    scalar = jsontext.simplest(scalar)
    if isinstance(scalar, float) and scalar.is_integer():
        return int(scalar)
    # The exponent sets it apart from the float above that rounds to it.
    is_long = isinstance(scalar, int) and not -(2**63) <= scalar < 2**63
    return jsontext.Number(f"{scalar}e0") if is_long else scalar


def store_arguments(
    call: Call, arguments: dict[str, Any], hidden: SecretNames, *, refused: bool
) -> Secrets:
    """Put `arguments` on the row, and return what masks the same secrets in other text."""
    shown, secrets = masked_arguments(arguments, hidden, refused=refused)
    call.arguments, call.encrypted_arguments = shown, ""
    if shown != arguments:
        call.encrypted_arguments = encryption.encrypt(jsontext.dumps(arguments), context=str(call))
    return secrets


def real_arguments(call: Call) -> dict[str, Any]:
    if not call.encrypted_arguments:
        return dict(call.arguments)
    return dict(jsontext.restore(encryption.decrypt(call.encrypted_arguments, context=str(call))))


def shown_fixed(tool: Tool) -> dict[str, Any]:
    """Return a tool's fixed arguments, masked like any others."""
    if not tool.fixed:
        return {}
    hidden = SecretNames(tool.spec.secret_arguments, tool.fixed.shown)
    return masked_arguments(tool.fixed.shown, hidden, refused=False)[0]


def fixed_on(call: Call) -> dict[str, Any]:
    """Return the fixed arguments of an admitted call, or of a batch's held items, masked."""
    policy = policy_version(call.policy_version)
    tool = policy.recorded_tool(call.tool)
    return shown_fixed(tool) if tool and call.admitted else {}


def shown_arguments(call: Call) -> dict[str, Any]:
    """Return the arguments as staff see them: masked, and with the fixed ones."""
    if call.kind == Kind.BATCH and call.admitted:
        # Each item goes through the gate by itself, so each has its own policy version.
        items = Call.objects.filter(turn=call.turn_id, batch=call).order_by("rank")
        needed = ("kind", "admitted", "tool", "arguments", "policy_version")
        return {"items": [shown_arguments(item) for item in items.only(*needed)]}
    return dict(call.arguments | fixed_on(call))


def as_proposed_call(call: Call) -> ProposedCall:
    """Return the call as the gate takes it."""
    name = call.tool or call.proposed_name
    return ProposedCall(name, real_arguments(call), fault=call.argument_fault)
