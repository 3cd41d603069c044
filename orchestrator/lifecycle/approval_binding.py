"""Check that nothing which an approval is bound to has changed. If it has, the call is held again.

| Bound to | Checked by |
|---|---|
| The arguments, secret ones included | `fingerprint` |
| The tool's whole definition, and its upstream's address | `fingerprint`, through `Tool.digest` |
| The reasons for holding, their routes, and what it adds to a limit that holds it | `fingerprint` |
| The credential that the upstream's `auth` names, and how it is sent | `covers` |
| Each voter's right to decide the call, or its grant | The receivers of `checking_votes` |
| The watched fields of its preview | `orchestrator.worker.previews` |
"""

from django.dispatch import Signal

from orchestrator.gate import Decision
from orchestrator.lifecycle.arguments import real_arguments
from orchestrator.lifecycle.task_transaction import TaskTransaction
from orchestrator.models import Call
from plumbing import jsontext
from registry.keyed_digests import keyed_digest
from registry.versions import policy_version

# Sent with a `txn` and an approved `call` just before it is sent. A receiver holds the call again
# if its vote or grant no longer counts, and returns whether that is so.
checking_votes = Signal()


def fingerprint(call: Call, decision: Decision) -> str:
    """Digest what a reviewer is shown. Held calls store this, so its recipe cannot change."""
    assert decision.tool
    holds = sorted(
        jsontext.dumps(
            [h.source, h.text, h.route.model_dump(exclude={"notify", "grants"}), *h.terms]
        )
        for h in decision.holds
    )
    # The values count and not their ciphertext, which a new master key changes.
    secrets_digest = call.encrypted_arguments and keyed_digest(jsontext.dumps(real_arguments(call)))
    return jsontext.digest([call.arguments, secrets_digest, decision.tool.digest, holds])


def covers(call: Call, decision: Decision) -> bool:
    """Say whether a queued call needs no approval, or has it for exactly this decision."""
    if not call.fingerprint:
        return not decision.holds
    assert decision.tool
    as_held = policy_version(call.policy_version).tools[call.tool]
    return call.fingerprint == fingerprint(call, decision) and as_held.auth == decision.tool.auth


def check_votes(txn: TaskTransaction, call: Call) -> bool:
    """Say whether all votes on a call still count. If one has lapsed, a queued call is held."""
    answers = checking_votes.send(Call, txn=txn, call=call) if call.fingerprint else []
    return not any(is_void for _, is_void in answers)
