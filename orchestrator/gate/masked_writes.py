"""Refuse a write that would store a mask in place of the text that it stood for."""

from typing import Any

from orchestrator.codes import Code
from orchestrator.gate.types import History, Refused
from orchestrator.masking.masks import FLAGS, masks_in
from plumbing.text import clip, listing
from registry.policy.compiled import Tool

_SWITCHES = {
    "secret": "mask_secrets: false",
    "injection": "filter_instructions: false",
    "personal": "mask_personal_data: false",
}
_FIELDS_NAMED = 5


def refuse_masks(tool: Tool, arguments: dict[str, Any], history: History) -> None:
    if tool.is_read or not history.masks_shown:
        return
    carried = {name: masks_in([name, value]) for name, value in arguments.items()}
    fields = [name for name, masks in carried.items() if masks.intersection(history.masks_shown)]
    if not fields:
        return
    switches = sorted({f"`{_SWITCHES[FLAGS[mask]]}`" for mask in history.masks_shown})
    raise Refused(
        Code.INVALID_ARGUMENTS,
        f"This call was not run, because it has {listing(history.masks_shown)} in "
        f"{listing(fields, _FIELDS_NAMED, show=lambda name: clip(name, 80))}. The gateway put that "
        "mask in an earlier result, in place of the real text, which writing it back would "
        "destroy. Edit round the masked text: change only the parts that do not hold it, and do "
        "not drop or guess it. If that is not possible, tell the user that staff can set "
        f"{' and '.join(switches)} on the tool that read it. Then read it again.",
        *fields[:_FIELDS_NAMED],
    )
