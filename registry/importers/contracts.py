"""Read the `x-orchestration` that a source suggests for a tool."""

import contextlib
import graphlib
from collections.abc import Iterator, Mapping
from typing import Any

from registry.policy.checks import object_faults
from registry.policy.faults import Fault, InvalidPolicy, parse
from registry.policy.spec import OrchestrationSpec, ToolSpec

KEY = "x-orchestration"


def read(*holders: Any) -> dict[str, Any]:
    """Return the keys to add to a found tool, from the first of these that has a contract.

    A holder is an operation, a listed tool or the root of its input schema.
    """
    given = (holder.get(KEY) for holder in holders if isinstance(holder, dict))
    return next(({KEY: terms} for terms in given if terms is not None), {})


def checked(terms: Any, tool: ToolSpec, names: Mapping[str, str]) -> OrchestrationSpec:
    """Return the contract, or raise InvalidPolicy if it does not suit the tool.

    `names` maps what the source calls its tools to their names in the draft.
    """
    try:
        contract = parse(OrchestrationSpec, terms)
    except InvalidPolicy as invalid:
        raise InvalidPolicy(fault.under(KEY) for fault in invalid.faults) from None
    needs = [d.model_copy(update={"tool": names.get(d.tool, d.tool)}) for d in contract.depends_on]
    contract = contract.model_copy(update={"depends_on": needs})
    if contract.mode == "dependent" and not needs:
        raise InvalidPolicy([Fault((KEY, "depends_on"), "This mode needs a tool to depend on.")])
    faults = object_faults(tool.model_copy(update={"orchestration": contract}))
    if own := [fault for fault in faults if fault.path[:1] == (KEY,)]:
        raise InvalidPolicy(own)
    return contract


def without_batch_request(terms: Any, tool: ToolSpec, notes: list[str]) -> Any:
    """Drop a read's `batch.http`. It may be any write, which would be sent with a read's rights."""
    batch = terms.get("batch") if isinstance(terms, dict) else None
    if tool.operation != "read" or not isinstance(batch, dict) or batch.get("http") is None:
        return terms
    notes.append(
        "Its source's batch.http is ignored, since that request could write and this tool is a "
        "read. Add it yourself if it only reads."
    )
    return terms | {"batch": {key: value for key, value in batch.items() if key != "http"}}


def unmet(new: Mapping[str, ToolSpec], existing: set[str]) -> Iterator[tuple[str, str]]:
    """Yield each new tool whose dependencies could not be published, and why."""
    needs = {name: [d.tool for d in tool.orchestration.depends_on] for name, tool in new.items()}
    sorter, usable = graphlib.TopologicalSorter(needs), set(existing)
    # The tools in a cycle never become ready, and the others still do.
    with contextlib.suppress(graphlib.CycleError):
        sorter.prepare()
    while ready := sorter.get_ready():
        usable.update(n for n in ready if n in needs and usable.issuperset(needs[n]))
        sorter.done(*ready)
    for name in new:
        if name not in usable:
            missing = next(need for need in needs[name] if need not in usable)
            yield name, f'Its {KEY} depends on "{missing}", which is not imported or depends on it.'
