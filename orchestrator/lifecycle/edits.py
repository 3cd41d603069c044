"""Apply a reviewer's edit. It makes a new revision, which goes through the whole gate again."""

from collections.abc import Collection
from typing import Any

from orchestrator.lifecycle import batches, decision_columns, transitions
from orchestrator.lifecycle.arguments import (
    fixed_on,
    real_arguments,
    secret_names,
    signature,
    store_arguments,
)
from orchestrator.lifecycle.task_transaction import TaskTransaction
from orchestrator.masking.arguments import REPEATED, would_reveal
from orchestrator.masking.masks import REMOVED
from orchestrator.masking.secrets import MASK
from orchestrator.models import UNSENT, Call, Kind, State
from plumbing import jsontext
from plumbing.errors import Unprocessable
from plumbing.merge_patch import apply_patch, patch_between
from plumbing.text import listing


class EditRefused(Unprocessable):
    """The gate refuses the edited call. The call stays as it was."""


def edit(txn: TaskTransaction, call: Call, patch: dict[str, Any]) -> None:
    """Apply a JSON merge patch to a held call. A patch that changes nothing makes no revision."""
    if flaw := jsontext.find_flaw(patch):
        raise EditRefused(f"In the edit, {flaw}.")
    if call.kind == Kind.PLAIN:
        _edit_plain(txn, call, apply_patch(call.arguments, _without_fixed(call, patch)))
        return
    items = txn.items(call.id)
    match apply_patch(call.arguments, patch):
        case {"items": list(edited), **rest} if len(edited) == len(items) and not rest:
            for item, arguments in zip(items, edited, strict=True):
                _edit_plain(txn, item, _without_fixed(item, arguments))
        case _:
            raise EditRefused(f"A batch keeps its {len(items)} items, and has no other argument.")
    if any(item.unedited is not None for item in items):
        unedited = call.arguments if call.unedited is None else call.unedited
        txn.update(call, arguments={"items": [i.arguments for i in items]}, unedited=unedited)
    batches.mirror_items(txn, call)


def drop_items(txn: TaskTransaction, batch: Call, indexes: Collection[int], comment: str) -> None:
    """Leave items out of a held batch. Like an edit, that makes a new revision."""
    if batch.kind != Kind.BATCH:
        raise EditRefused("Only a batch has items to drop.")
    unsent = {i.index: i for i in txn.items(batch.id) if i.kind == Kind.PLAIN and i.state in UNSENT}
    if others := set(indexes) - unsent.keys():
        raise EditRefused(f"The batch has no waiting item {listing(sorted(others), 10)}.")
    if unsent.keys() <= set(indexes):
        raise EditRefused("That drops every item. Reject the batch instead.")
    for index in sorted(set(indexes)):
        transitions.drop(txn, unsent[index], comment)
    txn.update(batch, summary=batches.summary_of(batch, list(unsent.values())))
    batches.mirror_items(txn, batch)
    if batch.state != State.HELD:
        # What is left needed no approval, and has only waited for this decision.
        txn.update(batch, approved_at=txn.now)


def _without_fixed(call: Call, given: Any) -> Any:
    """Drop the fixed arguments that an edit repeats as they were shown, and refuse any other."""
    if not isinstance(given, dict):
        return given
    fixed = fixed_on(call)
    for name in fixed.keys() & given.keys():
        if jsontext.digest(given[name]) != jsontext.digest(fixed[name]):
            raise EditRefused(f'"{name}" is fixed by the policy, so an edit cannot change it.')
    return {name: value for name, value in given.items() if name not in fixed}


def _edit_plain(txn: TaskTransaction, call: Call, wanted: Any) -> None:
    # Against what was shown, so that a mask which was left alone keeps its secret.
    shown_before, patch = call.arguments, patch_between(call.arguments, wanted)
    if patch == {}:
        return
    if call.kind != Kind.PLAIN or call.state not in UNSENT or not isinstance(patch, dict):
        raise EditRefused(f"Item {call.index} cannot be changed to that.")
    if any(mask in jsontext.dumps(patch) for mask in (MASK, REPEATED, REMOVED)):
        raise EditRefused("An edited value still holds a mask, which would be sent as it stands.")
    before, tool = real_arguments(call), txn.policy.find_tool(call.tool)
    arguments = apply_patch(before, patch)
    if jsontext.digest(arguments) == jsontext.digest(before):
        return
    hidden = secret_names(txn.policy, tool, arguments)
    secrets = store_arguments(call, arguments, hidden, refused=False)
    if would_reveal(before, hidden, shown=call.arguments):
        raise EditRefused("Another argument repeats the secret that you changed. Change it too.")
    decision = transitions.decide_again(txn, call)
    if decision.refusal:
        raise EditRefused(f"{decision.refusal.code}: {secrets.mask_text(decision.refusal.message)}")
    columns = {
        "arguments": call.arguments,
        "encrypted_arguments": call.encrypted_arguments,
        "unedited": shown_before if call.unedited is None else call.unedited,
        "edited_signature": signature(call.tool, arguments),
    }
    if tool and tool.spec.preview and patch.keys() & tool.spec.preview.arguments.values():
        # It has another target now, which nobody has seen.
        columns["preview"] = None
    transitions.hold_again(
        txn, call, decision, "A reviewer edited it.", keep_routes=False, **columns
    )
    txn.record(
        "call.edited",
        call,
        revision=call.revision,
        before=shown_before | fixed_on(call),
        arguments=decision_columns.logged_arguments(call),
        summary=decision_columns.summary_of(call, decision.tool) if decision.tool else "",
    )
